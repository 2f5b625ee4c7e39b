import { toHex, toUtf8 } from '../base/bytes.ts';
import type { Supplicant } from './supplicant.ts';

/** The fields of a network block in wpa_supplicant.conf(5), each spelled as `SET_NETWORK` takes it. */
export type Fields = Readonly<Record<string, string | undefined>>;

/** wpa_supplicant takes any string as hexadecimal, in which no character has a meaning of its own. */
export const text = (value: string | undefined): string | undefined => (value ? toHex(toUtf8(value)) : undefined);

/** Adds a network, which is disabled at first, and gives its id. */
export async function addNetwork(supplicant: Pick<Supplicant, 'request'>, fields: Fields): Promise<number> {
  const id = Number.parseInt(await supplicant.request('ADD_NETWORK'), 10);
  if (Number.isNaN(id)) throw new Error('wpa_supplicant refused ADD_NETWORK');
  for (const [name, value] of Object.entries(fields)) {
    if (value === undefined || (await supplicant.request(`SET_NETWORK ${id} ${name} ${value}`)).trim() === 'OK')
      continue;
    await supplicant.request(`REMOVE_NETWORK ${id}`);
    throw new Error(`wpa_supplicant refused its setting ${name}: the value is wrong, or this build lacks the feature`);
  }
  return id;
}
