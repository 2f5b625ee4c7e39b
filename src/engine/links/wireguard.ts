import { concatBytes, fromHex, toHex } from '../../base/bytes.ts';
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
import { valueOf, type WireguardPeer } from '../../profile/profile.ts';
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

const keyBytes = (base64: string | undefined): Uint8Array =>
  base64 ? Uint8Array.from(atob(base64), (character) => character.charCodeAt(0)) : new Uint8Array(32);

/** `address` is undefined where the host is a name. A link-local address needs the zone. */
function endpointOf({ endpoint = '' }: WireguardPeer): { host: string; port: number; address?: Ip; zone: string } {
  const [, host = '', port] = /^\[?(.+?)\]?:(\d+)$/.exec(endpoint) ?? [];
  const [text = '', zone = '0'] = host.split('%');
  return { host, port: Number(port), address: parseIp(text), zone };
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

/** Reads each peer's allowed prefixes, by its public key in hexadecimal. A peer with many spans several messages. */
async function readPeers(context: LinkContext, link: Link): Promise<Map<string, Set<string>>> {
  const peers = new Map<string, Set<string>>();
  const messages = await request(context, link, COMMAND.get, []);
  for (const attributes of messages.flatMap((message) => itemsOf(message, DEVICE.peers))) {
    const key = toHex(attributeValue(attributes, PEER.publicKey) ?? new Uint8Array());
    const allowed = peers.get(key) ?? new Set();
    peers.set(key, allowed);
    for (const prefix of itemsOf(attributes, PEER.allowed)) {
      const address = ipFromBytes(attributeValue(prefix, ALLOWED.address) ?? new Uint8Array(4));
      allowed.add(formatPrefix({ address, length: attributeValue(prefix, ALLOWED.length)?.[0] ?? 0 }));
    }
  }
  return peers;
}

async function updatePeer(context: LinkContext, link: Link, peer: WireguardPeer, current?: Set<string>): Promise<void> {
  const key = keyBytes(peer['public-key']);
  const wanted = new Map(peer['allowed-ips'].map(networkOf).map((prefix) => [formatPrefix(prefix), prefix]));
  const hasStale = [...(current ?? [])].some((prefix) => !wanted.has(prefix));
  const { address, port, zone } = endpointOf(peer);
  const zoneIndex = context.platform.kernel.linkNamed(zone)?.index ?? Number(zone);
  await setPeer(context, link, key, [
    u32(PEER.flags, hasStale ? PEER_FLAG.replaceAllowed : 0),
    { type: PEER.presharedKey, value: keyBytes(peer['preshared-key']) },
    u16(PEER.keepalive, peer['persistent-keepalive'] ?? 0),
    ...(address ? [socketAddress(address, port, zoneIndex)] : []),
  ]);
  const missing = [...wanted].filter(([text]) => hasStale || !current?.has(text));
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
  for (const id of leftOver.keys())
    await setPeer(context, link, fromHex(id) ?? new Uint8Array(), [u32(PEER.flags, PEER_FLAG.remove)]);
}

function hasName(peer: WireguardPeer): boolean {
  const { host, address } = endpointOf(peer);
  return host !== '' && address === undefined;
}

async function lookUpPeers(context: LinkContext, link: Link): Promise<string[]> {
  const peers = valueOf(context.profile, 'wireguard', 'peers').filter(hasName);
  const outcomes = peers.map(async (peer) => {
    const { host, port } = endpointOf(peer);
    const [address] = await context.platform.sockets.resolve(host);
    if (address === undefined) return [host];
    await setPeer(context, link, keyBytes(peer['public-key']), [socketAddress(address, port)]);
    return [];
  });
  return (await Promise.all(outcomes)).flat();
}

export const wireguard: LinkType = {
  metric: 50,
  blueprint: () => ({ kind: 'wireguard', lacksMac: true }),
  routing: wireguardRouting,
  prepare,
  namesPeers: (profile) => valueOf(profile, 'wireguard', 'peers').some(hasName),
  lookUpPeers,
  bus: () => ({ type: 29, interfaces: { WireGuard: { PublicKey: 'daemon', ListenPort: 'daemon', FwMark: 'daemon' } } }),
};
