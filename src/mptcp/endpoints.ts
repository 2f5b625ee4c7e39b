/** The endpoints of the kernel's MPTCP path manager, by linux/mptcp_pm.h. */

import {
  type Attribute,
  attributeValue,
  decodeAttributes,
  nested,
  u8,
  u16,
  u32,
  unsignedOf,
} from '../net/attributes.ts';
import { familyOf, type Ip, ipFromBytes, ipToBytes } from '../net/ip.ts';
import { familyNumber } from '../net/netlink.ts';
import type { Kernel } from '../platform-api.ts';

const COMMAND = { add: 1, delete: 2, list: 3 };
const MPTCP_PM_ATTR_ADDR = 1;
const FIELD = { family: 1, id: 2, 4: 3, 6: 4, flags: 6, link: 7 };

function request(kernel: Kernel, action: string, command: number, fields?: Attribute[]): Promise<Attribute[][]> {
  const attributes = fields ? [nested(MPTCP_PM_ATTR_ADDR, fields)] : [];
  return kernel.genericRequest(action, { family: 'mptcp_pm', version: 1, command, attributes, dump: !fields });
}

/** Gives the link these endpoints and no others. One that is right already stays, as removing it closes its subflows. */
export async function setEndpoints(
  kernel: Kernel,
  index: number,
  addresses: readonly Ip[],
  flags: number,
): Promise<void> {
  const missing = new Set(addresses);
  for (const reply of await request(kernel, 'list MPTCP endpoints', COMMAND.list)) {
    const fields = decodeAttributes(attributeValue(reply, MPTCP_PM_ATTR_ADDR) ?? new Uint8Array());
    const numberAt = (type: number): number => unsignedOf(attributeValue(fields, type) ?? new Uint8Array());
    const bytes = attributeValue(fields, FIELD[4]) ?? attributeValue(fields, FIELD[6]);
    const address = bytes && ipFromBytes(bytes);
    if (!address || numberAt(FIELD.link) !== index) continue;
    if (numberAt(FIELD.flags) === flags && missing.delete(address)) continue;
    await request(kernel, `remove the MPTCP endpoint ${address}`, COMMAND.delete, [u8(FIELD.id, numberAt(FIELD.id))]);
  }
  for (const address of missing) {
    const family = familyOf(address);
    await request(kernel, `add the MPTCP endpoint ${address}`, COMMAND.add, [
      u16(FIELD.family, familyNumber(family)),
      { type: FIELD[family], value: ipToBytes(address) },
      u32(FIELD.flags, flags),
      u32(FIELD.link, index),
    ]);
  }
}
