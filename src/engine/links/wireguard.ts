import { concatBytes, toHex } from '../../base/bytes.ts';
import { type Attribute, attributeValue, be16, decodeAttributes, nested, u8, u16, u32 } from '../../net/attributes.ts';
import {
  familyOf,
  formatPrefix,
  type Ip,
  ipFromBytes,
  ipToBytes,
  networkOf,
  type Prefix,
  parseIp,
} from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import { familyNumber } from '../../net/netlink.ts';
import { type Profile, valueOf, type WireguardPeer } from '../../profile/profile.ts';
import type { LinkContext, LinkType } from './link-type.ts';
import { ipAttribute } from './options.ts';
import { firewallMark, wireguardRouting } from './wireguard-routing.ts';

const COMMAND = { get: 0, set: 1 } as const;
const DEVICE = { index: 1, privateKey: 3, listenPort: 6, mark: 7, peers: 8 } as const;
const PEER = { publicKey: 1, presharedKey: 2, flags: 3, endpoint: 4, keepalive: 5, allowed: 9 } as const;
const PEER_FLAG = { remove: 1, replaceAllowed: 2 } as const;
const ALLOWED = { family: 1, address: 2, length: 3 } as const;
/** A netlink attribute holds 64 KiB, and a prefix takes up to 40 bytes. */
const PREFIXES_PER_MESSAGE = 500;

interface Endpoint {
  readonly host: string;
  readonly port: number;
}

const keyBytes = (base64: string | undefined): Uint8Array =>
  base64 ? Uint8Array.from(atob(base64), (character) => character.charCodeAt(0)) : new Uint8Array(32);

function endpointOf({ endpoint = '' }: WireguardPeer): Endpoint | undefined {
  const [, host, port] = /^\[?(.+?)\]?:(\d+)$/.exec(endpoint) ?? [];
  return host === undefined ? undefined : { host, port: Number(port) };
}

/** A literal address, with the zone that a link-local one needs. */
function literalOf({ platform }: LinkContext, host: string): { address: Ip; zone: number } | undefined {
  const [text = '', zone = '0'] = host.split('%');
  const address = parseIp(text);
  return address ? { address, zone: platform.kernel.linkNamed(zone)?.index ?? Number(zone) } : undefined;
}

/** A `sockaddr_in` or `sockaddr_in6`. */
function socketAddress(address: Ip, port: number, zone = 0): Attribute {
  const family = familyOf(address);
  const bytes = ipToBytes(address);
  const rest = family === 4 ? [bytes, new Uint8Array(8)] : [new Uint8Array(4), bytes, u32(0, zone).value];
  const value = concatBytes([u16(0, familyNumber(family)).value, be16(0, port).value, ...rest]);
  return { type: PEER.endpoint, value };
}

const allowedAttribute = ({ address, length }: Prefix): Attribute =>
  nested(0, [
    u16(ALLOWED.family, familyNumber(familyOf(address))),
    ipAttribute(ALLOWED.address, address),
    u8(ALLOWED.length, length),
  ]);

const request = (context: LinkContext, link: Link, command: number, attributes: Attribute[]): Promise<Attribute[][]> =>
  context.platform.kernel.genericRequest(`configure WireGuard on ${link.name}`, {
    family: 'wireguard',
    version: 1,
    command,
    attributes: [u32(DEVICE.index, link.index), ...attributes],
    dump: command === COMMAND.get,
  });

async function setPeer(context: LinkContext, link: Link, key: Uint8Array, attributes: Attribute[]): Promise<void> {
  const peer = nested(0, [{ type: PEER.publicKey, value: key }, ...attributes]);
  await request(context, link, COMMAND.set, [nested(DEVICE.peers, [peer])]);
}

const itemsOf = (attributes: readonly Attribute[], type: number): Attribute[][] =>
  decodeAttributes(attributeValue(attributes, type) ?? new Uint8Array()).map(({ value }) => decodeAttributes(value));

interface KernelPeer {
  readonly key: Uint8Array;
  readonly allowed: Set<string>;
}

/** Reads the peers by public key. A peer with many prefixes spans several messages. */
async function readPeers(context: LinkContext, link: Link): Promise<Map<string, KernelPeer>> {
  const peers = new Map<string, KernelPeer>();
  const messages = await request(context, link, COMMAND.get, []);
  for (const attributes of messages.flatMap((message) => itemsOf(message, DEVICE.peers))) {
    const key = attributeValue(attributes, PEER.publicKey) ?? new Uint8Array();
    const peer = peers.get(toHex(key)) ?? { key, allowed: new Set<string>() };
    peers.set(toHex(key), peer);
    for (const prefix of itemsOf(attributes, PEER.allowed)) {
      const address = ipFromBytes(attributeValue(prefix, ALLOWED.address) ?? new Uint8Array(4));
      peer.allowed.add(formatPrefix({ address, length: attributeValue(prefix, ALLOWED.length)?.[0] ?? 0 }));
    }
  }
  return peers;
}

async function updatePeer(context: LinkContext, link: Link, peer: WireguardPeer, current?: KernelPeer): Promise<void> {
  const key = keyBytes(peer['public-key']);
  const wanted = new Map(peer['allowed-ips'].map(networkOf).map((prefix) => [formatPrefix(prefix), prefix]));
  const hasStale = [...(current?.allowed ?? [])].some((prefix) => !wanted.has(prefix));
  const endpoint = endpointOf(peer);
  const literal = endpoint && literalOf(context, endpoint.host);
  await setPeer(context, link, key, [
    u32(PEER.flags, hasStale ? PEER_FLAG.replaceAllowed : 0),
    { type: PEER.presharedKey, value: keyBytes(peer['preshared-key']) },
    u16(PEER.keepalive, peer['persistent-keepalive'] ?? 0),
    ...(literal ? [socketAddress(literal.address, endpoint.port, literal.zone)] : []),
  ]);
  const missing = [...wanted].filter(([text]) => hasStale || !current?.allowed.has(text));
  for (let at = 0; at < missing.length; at += PREFIXES_PER_MESSAGE) {
    const batch = missing.slice(at, at + PREFIXES_PER_MESSAGE).map(([, prefix]) => allowedAttribute(prefix));
    await setPeer(context, link, key, [nested(PEER.allowed, batch)]);
  }
}

/** Peers are updated, never replaced as a whole, which would end their sessions. */
async function prepare(context: LinkContext, link: Link): Promise<void> {
  const { profile } = context;
  const privateKey = profile.wireguard?.['private-key'];
  if (!privateKey) throw new Error(`${link.name} has no private key; store it in the profile as wireguard.private-key`);
  const port = valueOf(profile, 'wireguard', 'listen-port');
  await request(context, link, COMMAND.set, [
    { type: DEVICE.privateKey, value: keyBytes(privateKey) },
    u32(DEVICE.mark, firewallMark(profile)),
    // Sending 0 would move a running tunnel to another random port.
    ...(port === 0 ? [] : [u16(DEVICE.listenPort, port)]),
  ]);

  const leftOver = await readPeers(context, link);
  for (const peer of valueOf(profile, 'wireguard', 'peers')) {
    const id = toHex(keyBytes(peer['public-key']));
    await updatePeer(context, link, peer, leftOver.get(id));
    leftOver.delete(id);
  }
  for (const { key } of leftOver.values()) await setPeer(context, link, key, [u32(PEER.flags, PEER_FLAG.remove)]);
}

const namedPeers = (profile: Profile): (Endpoint & { readonly key: string })[] =>
  valueOf(profile, 'wireguard', 'peers').flatMap((peer) => {
    const endpoint = endpointOf(peer);
    return endpoint && !parseIp(endpoint.host.replace(/%.*/, '')) ? { ...endpoint, key: peer['public-key'] } : [];
  });

async function lookUpPeers(context: LinkContext, link: Link): Promise<string[]> {
  const outcomes = namedPeers(context.profile).map(async ({ host, port, key }) => {
    const [address] = await context.platform.sockets.resolve(host);
    if (address === undefined) return [host];
    await setPeer(context, link, keyBytes(key), [socketAddress(address, port)]);
    return [];
  });
  return (await Promise.all(outcomes)).flat();
}

export const wireguard: LinkType = {
  metric: 50,
  blueprint: () => ({ kind: 'wireguard', lacksMac: true }),
  routing: wireguardRouting,
  prepare,
  namesPeers: (profile) => namedPeers(profile).length > 0,
  lookUpPeers,
  bus: () => ({ type: 29, interfaces: { WireGuard: { PublicKey: 'daemon', ListenPort: 'daemon', FwMark: 'daemon' } } }),
};
