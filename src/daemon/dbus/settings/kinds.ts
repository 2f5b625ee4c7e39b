import { fromHex, fromUtf8, toHex, toUtf8 } from '../../../base/bytes.ts';
import { formatPrefix, parsePrefix } from '../../../net/ip.ts';
import { macFromBytes, macToBytes, parseMac } from '../../../net/mac.ts';
import type { BridgeVlan, WireguardPeer } from '../../../profile/profile.ts';
import { isWireguardKey } from '../../../profile/schema/checks.ts';
import type { Property } from '../../../profile/schema/index.ts';
import { parseByteList } from '../../../profile/syntax/bytes.ts';
import { parseNameServer } from '../../../profile/syntax/name-server.ts';
import { parseEndpoint } from '../../../profile/syntax/peer.ts';
import type { TcProperty } from '../../../profile/syntax/traffic-control.ts';
import { expectedOf, familyOfSetting } from '../../../profile/syntax/value.ts';
import {
  formatBridgeVlan,
  formatPriorityMapping,
  parseBridgeVlan,
  parsePriorityMapping,
} from '../../../profile/syntax/vlans.ts';
import { type Dictionary, dictionary } from '../bus/message.ts';
import { type Codec, compact, eachOf, expect, Fields, required, ValueError } from './codec.ts';
import { addressCodec, ipOf, routeCodec } from './ip.ts';
import { ruleCodec } from './rule.ts';
import { trafficControlCodec } from './traffic-control.ts';
import { VIRTUAL_FUNCTIONS } from './virtual-functions.ts';

const AS_IT_IS: Codec<unknown, unknown> = { encode: (value) => value, decode: (value) => value };

const BYTES: Codec<string, Uint8Array> = {
  encode: (hex) => fromHex(hex) ?? new Uint8Array(),
  decode: (bytes) => toHex(bytes),
};

/** -1 stands for not set. */
const THREE_STATE: Codec<boolean, number> = {
  encode: Number,
  decode: (value) => (value === -1 ? undefined : expect([false, true][value], String(value), '-1, 0 or 1')),
};

const DATA_URI = 'data:;base64,';

/** D-Bus carries a path or a PKCS#11 URI with a NUL at its end, and anything else is the certificate itself. */
const CERTIFICATE: Codec<string, Uint8Array> = {
  encode(text) {
    if (!text.startsWith('data:')) return parseByteList(text) ?? toUtf8(`${text.replace(/^\//, 'file:///')}\0`);
    const digits = text.slice(text.indexOf(',') + 1).replace(/[^A-Za-z\d+/]/g, '');
    return Uint8Array.from(atob(digits.length % 4 === 1 ? digits.slice(0, -1) : digits), (byte) => byte.charCodeAt(0));
  },
  decode(bytes) {
    if (bytes.length === 0) return undefined;
    const [, path, uri] = /^(?:file:\/\/(\/[^\0]*)|(pkcs11:[^\0]*))\0$/.exec(fromUtf8(bytes)) ?? [];
    return path ?? uri ?? DATA_URI + btoa(Array.from(bytes, (byte) => String.fromCharCode(byte)).join(''));
  },
};

const BRIDGE_VLAN: Codec<BridgeVlan, Dictionary> = {
  encode: ({ first, last, pvid, untagged }) =>
    dictionary({ 'vid-start': ['q', first], 'vid-end': ['q', last], pvid: ['b', pvid], untagged: ['b', untagged] }),
  decode(entries) {
    const fields = new Fields(entries);
    const first = required(fields.number('vid-start'), 'vid-start');
    const last = fields.number('vid-end') ?? first;
    const text = formatBridgeVlan({ first, last, pvid: fields.flag('pvid'), untagged: fields.flag('untagged') });
    return expect(parseBridgeVlan(text), text, 'ids from 1 to 4094, and pvid only for a single one');
  },
};

function wireguardKey(fields: Fields, name: string): string | undefined {
  const key = fields.text(name) || undefined;
  if (key === undefined || isWireguardKey(key)) return key;
  throw new ValueError(`a peer's ${name} is not valid; use 32 bytes in base64`);
}

const PEER: Codec<WireguardPeer, Dictionary> = {
  encode: (peer) =>
    dictionary({
      'public-key': ['s', peer['public-key']],
      endpoint: ['s', peer.endpoint],
      'allowed-ips': ['as', peer['allowed-ips'].length > 0 ? peer['allowed-ips'].map(formatPrefix) : undefined],
      'persistent-keepalive': ['u', peer['persistent-keepalive']],
      'preshared-key': ['s', peer['preshared-key']],
      'preshared-key-flags': ['u', peer['preshared-key-flags']],
    }),
  decode(entries): WireguardPeer {
    const fields = new Fields(entries);
    const endpoint = fields.text('endpoint') || undefined;
    if (endpoint) expect(parseEndpoint(endpoint), endpoint, 'HOST:PORT, or [ADDRESS]:PORT for IPv6');
    const allowed = fields.get<string[]>('allowed-ips', 'as') ?? [];
    return compact({
      'public-key': required(wireguardKey(fields, 'public-key'), 'public-key'),
      endpoint,
      'allowed-ips': allowed.map((text) => expect(parsePrefix(text), text, 'a prefix such as 198.51.100.0/24')),
      'persistent-keepalive': fields.number('persistent-keepalive') || undefined,
      'preshared-key': wireguardKey(fields, 'preshared-key'),
      'preshared-key-flags': fields.number('preshared-key-flags', 0, 7),
    });
  },
};

/** Open vSwitch trunks, which a profile holds as unparsed text. */
export const isOpaque = ({ row }: Property): boolean => row.signature === 'aa{sv}' && row.kind === 'string';

/** The schema has no secret here, as this is usually a path; but it can be the key itself. */
export function isInlineKey({ name, row }: Property, value: unknown): boolean {
  if (row.kind !== 'certificate' || !name.endsWith('private-key') || value === undefined) return false;
  return !/^(file:\/\/|pkcs11:)/.test(fromUtf8(CERTIFICATE.encode(value as string) as Uint8Array));
}

/** By the schema's properties, which last as long as the program. */
const codecs = new WeakMap<Property, Codec>();

export function codecOf(property: Property): Codec {
  let codec = codecs.get(property);
  if (!codec) {
    codec = newCodec(property);
    codecs.set(property, codec);
  }
  return codec;
}

function newCodec(property: Property): Codec {
  const { setting, name, row } = property;
  const family = familyOfSetting(setting);
  const asText = <T>(format: (value: T) => string, parse: (text: string) => T | undefined): Codec<T, string> => ({
    encode: format,
    decode: (text) => expect(parse(text), text, expectedOf(property)),
  });
  const isChoice = (text: string): boolean => row.choices?.includes(text) ?? false;
  const mac = asText<string>(
    (value) => (isChoice(value) ? value : value.toUpperCase()),
    (text) => (isChoice(text) ? text : parseMac(text, row.octets ?? [6])),
  );
  if (setting === 'tc') return trafficControlCodec(name as TcProperty);
  if (name === 'vfs') return VIRTUAL_FUNCTIONS;
  switch (row.kind) {
    case 'boolean':
      return row.threeState ? THREE_STATE : AS_IT_IS;
    case 'ip':
      return { encode: String, decode: (text: string) => ipOf(text, family) };
    case 'mac':
      if (row.signature === 's') return mac;
      return {
        encode: macToBytes,
        decode: (bytes: Uint8Array) => (bytes.length > 0 ? mac.decode(macFromBytes(bytes)) : undefined),
      };
    case 'cloned-mac':
      return mac;
    case 'macs':
      return eachOf(mac);
    case 'bytes':
      return BYTES;
    case 'certificate':
      return CERTIFICATE;
    case 'name-servers':
      return eachOf(asText<string>(String, (text) => parseNameServer(text, family)));
    case 'priority-map':
      return eachOf(asText(formatPriorityMapping, (text) => parsePriorityMapping(text, name.startsWith('ingress'))));
    case 'bridge-vlans':
      return eachOf(BRIDGE_VLAN);
    case 'addresses':
      return eachOf(addressCodec(family ?? 4));
    case 'routes':
      return eachOf(routeCodec(family ?? 4));
    case 'routing-rules':
      return eachOf(ruleCodec(family ?? 4));
    case 'wireguard-peers':
      return eachOf(PEER);
    default:
      return AS_IT_IS;
  }
}
