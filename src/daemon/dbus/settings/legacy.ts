import type { Ip } from '../../../net/ip.ts';
import { macFromBytes, macToBytes, parseMac } from '../../../net/mac.ts';
import type { AnyValues } from '../../../profile/profile.ts';
import type { Kind } from '../../../profile/schema/row.ts';
import { expect } from './codec.ts';
import {
  legacyAddresses,
  legacyRoutes,
  legacyServers,
  type Packed,
  readLegacyAddresses,
  readLegacyRoutes,
  unpack,
} from './ip.ts';

interface LegacyForm {
  /** Undefined where the old form cannot say it. */
  encode(value: never, setting: AnyValues): unknown;
  decode(value: never): unknown;
}

/** The deprecated forms that a row's `legacyBus` names, by the row's kind. */
export const LEGACY_FORMS: Partial<Record<Kind, LegacyForm>> = {
  addresses: {
    encode: (addresses, { gateway }) => legacyAddresses(addresses, gateway as Ip | undefined),
    decode: readLegacyAddresses,
  },
  routes: { encode: legacyRoutes, decode: readLegacyRoutes },
  'name-servers': { encode: legacyServers, decode: (servers: Packed[]) => servers.map(unpack) },
  'cloned-mac': {
    encode: (value: string) => (parseMac(value) === undefined ? undefined : macToBytes(value)),
    decode(bytes: Uint8Array) {
      const mac = macFromBytes(bytes);
      return mac === '' ? undefined : expect(parseMac(mac, [6]), mac, '6 octets');
    },
  },
  // True was the default, so it says nothing.
  boolean: { encode: (value) => value, decode: (value) => (value ? undefined : false) },
};
