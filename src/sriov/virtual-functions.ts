/** Reads and sets what a card imposes on its VFs, by the `IFLA_VF_*` attributes of linux/if_link.h. */

import { concatBytes } from '../base/bytes.ts';
import { hasCode } from '../base/errors.ts';
import {
  type Attribute,
  attributeValue,
  decodeAttributes,
  hostInteger,
  nested,
  u32,
  unsignedOf,
} from '../net/attributes.ts';
import type { Link } from '../net/link.ts';
import { macFromBytes, macToBytes } from '../net/mac.ts';
import { linkMessage, RTM_GETLINK, RTM_SETLINK } from '../net/netlink.ts';
import type { Kernel } from '../platform-api.ts';
import { formatVfVlan, parseVfVlan, type VfAttribute, type VfSettings } from '../profile/syntax/virtual-functions.ts';

const IFLA_VFINFO_LIST = 22;
const IFLA_EXT_MASK = 29;
const VFS_WITHOUT_STATISTICS = 1 | 8;
const IFLA_VF_INFO = 1;
const IFLA_VF = { mac: 1, vlan: 2, 'spoof-check': 4, rate: 6, trust: 9, vlanList: 12 };
const IFLA_VF_VLAN_INFO = 1;
const LINK_HEADER = 16;
const ETH_P_8021AD = [0x88, 0xa8];

function settingsFrom(info: readonly Attribute[]): [index: number, settings: VfSettings] {
  const bytesOf = (type: number): Uint8Array => attributeValue(info, type) ?? new Uint8Array();
  // Each structure starts with the VF's index, and goes on in words of 32 bits.
  const word = (type: number, at: number): number => unsignedOf(bytesOf(type).subarray(4 * at, 4 * at + 4));
  // A driver that lacks a switch reports -1 for it.
  const flag = (type: number): string | undefined => ['false', 'true'][word(type, 1)];
  const protocol = decodeAttributes(bytesOf(IFLA_VF.vlanList))[0]?.value[12];
  const vlan = { id: word(IFLA_VF.vlan, 1), qos: word(IFLA_VF.vlan, 2), isServiceTag: protocol === ETH_P_8021AD[0] };
  const settings = {
    mac: macFromBytes(bytesOf(IFLA_VF.mac).subarray(4, 10)),
    vlans: formatVfVlan(vlan),
    'min-tx-rate': String(word(IFLA_VF.rate, 1)),
    'max-tx-rate': String(word(IFLA_VF.rate, 2)),
    'spoof-check': flag(IFLA_VF['spoof-check']),
    trust: flag(IFLA_VF.trust),
  };
  return [word(IFLA_VF.mac, 0), settings];
}

export async function readVfs(kernel: Kernel, { index, name }: Link): Promise<Map<number, VfSettings>> {
  const message = linkMessage(0, index, [u32(IFLA_EXT_MASK, VFS_WITHOUT_STATISTICS)]);
  const ask = (): Promise<Uint8Array[]> => kernel.routeRequest(`list the VFs of ${name}`, RTM_GETLINK, 0, message);
  // With many VFs the reply outgrows the native host's buffer, which is then enlarged for the next one.
  const [reply] = await ask().catch((error) => (hasCode(error, 'ENOBUFS') ? ask() : Promise.reject(error)));
  const list = reply && attributeValue(decodeAttributes(reply.subarray(LINK_HEADER)), IFLA_VFINFO_LIST);
  return new Map(list && decodeAttributes(list).map(({ value }) => settingsFrom(decodeAttributes(value))));
}

function attributeFor(index: number, name: VfAttribute, settings: VfSettings): Attribute {
  const words = (...values: unknown[]): Uint8Array =>
    concatBytes([index, ...values].map((value) => hostInteger(Number(value ?? 0), 4)));
  const value = settings[name] ?? '';
  if (name === 'mac')
    return { type: IFLA_VF.mac, value: concatBytes([words(), macToBytes(value), new Uint8Array(26)]) };
  if (name === 'spoof-check' || name === 'trust') return { type: IFLA_VF[name], value: words(value === 'true') };
  if (name !== 'vlans') return { type: IFLA_VF.rate, value: words(settings['min-tx-rate'], settings['max-tx-rate']) };
  const { id, qos, isServiceTag } = parseVfVlan(value) ?? {};
  if (!isServiceTag) return { type: IFLA_VF.vlan, value: words(id, qos) };
  const info = concatBytes([words(id, qos), ETH_P_8021AD, [0, 0]]);
  return nested(IFLA_VF.vlanList, [{ type: IFLA_VF_VLAN_INFO, value: info }]);
}

/** Sets one attribute. `settings` has the others too, because the kernel takes the two rates only together. */
export async function setVf(
  kernel: Kernel,
  link: Link,
  index: number,
  name: VfAttribute,
  settings: VfSettings,
): Promise<void> {
  const list = nested(IFLA_VFINFO_LIST, [nested(IFLA_VF_INFO, [attributeFor(index, name, settings)])]);
  const action = `set ${name}=${settings[name]} on VF ${index} of ${link.name}`;
  await kernel.routeRequest(action, RTM_SETLINK, 0, linkMessage(0, link.index, [list]));
}
