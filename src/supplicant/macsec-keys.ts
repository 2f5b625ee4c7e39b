import { type Attribute, attributeValue, decodeAttributes, nested, u8, u32, unsignedOf } from '../net/attributes.ts';
import type { Kernel } from '../platform-api.ts';

/** From linux/if_macsec.h. */
const COMMAND = { list: 0, deleteReceiveChannel: 2, deleteTransmitKey: 5, updateTransmitKey: 6 } as const;
const ATTRIBUTE = { index: 1, receiveChannel: 2, key: 3, transmitKeys: 5, receiveChannels: 6 } as const;
/** A channel's identifier and a key's association number have the same type. */
const IDENTIFIER = 1;
const KEY_ACTIVE = 2;

function identifiersIn(link: readonly Attribute[], list: number): Attribute[] {
  return decodeAttributes(attributeValue(link, list) ?? new Uint8Array()).flatMap(({ value }) =>
    decodeAttributes(value).filter(({ type }) => type === IDENTIFIER),
  );
}

/** A supplicant that is killed leaves its channels and keys on the link, and the next one fails to add its own. */
export async function removeMacsecKeys(kernel: Kernel, index: number): Promise<void> {
  const request = (command: number, ...attributes: Attribute[]): Promise<Attribute[][]> =>
    kernel.genericRequest('remove the old MACsec keys', {
      family: 'macsec',
      version: 1,
      command,
      attributes,
      dump: command === COMMAND.list,
    });
  const own = u32(ATTRIBUTE.index, index);
  for (const link of await request(COMMAND.list)) {
    if (unsignedOf(attributeValue(link, ATTRIBUTE.index) ?? new Uint8Array()) !== index) continue;
    for (const channel of identifiersIn(link, ATTRIBUTE.receiveChannels))
      await request(COMMAND.deleteReceiveChannel, own, nested(ATTRIBUTE.receiveChannel, [channel]));
    for (const key of identifiersIn(link, ATTRIBUTE.transmitKeys)) {
      // The kernel refuses to delete a key that is active.
      await request(COMMAND.updateTransmitKey, own, nested(ATTRIBUTE.key, [key, u8(KEY_ACTIVE, 0)]));
      await request(COMMAND.deleteTransmitKey, own, nested(ATTRIBUTE.key, [key]));
    }
  }
}
