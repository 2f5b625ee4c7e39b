import { type Attribute, nested, text, u8, u32 } from '../../net/attributes.ts';
import { ipToBytes } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import { type Mac, macToBytes } from '../../net/mac.ts';
import type { LinkChange, NewLink } from '../../platform-api.ts';
import { Fields, Payload, readU8, readU16, readU32 } from './message.ts';

const IFLA_ADDRESS = 1;
const IFLA_BROADCAST = 2;
const IFLA_IFNAME = 3;
const IFLA_MTU = 4;
const IFLA_LINK = 5;
const IFLA_MASTER = 10;
const IFLA_PROTINFO = 12;
const IFLA_LINKINFO = 18;
const IFLA_AF_SPEC = 26;
const IFLA_EXT_MASK = 29;
const IFLA_LINK_NETNSID = 37;
const IFLA_PERM_ADDRESS = 54;
const IFLA_INFO_KIND = 1;
const IFLA_INFO_DATA = 2;
const IFLA_INFO_SLAVE_KIND = 4;
const IFLA_INFO_SLAVE_DATA = 5;
const IFLA_INET_CONF = 1;
const IFLA_INET6_TOKEN = 7;
const IFLA_INET6_ADDR_GEN_MODE = 8;
const IPV4_DEVCONF_PROMOTE_SECONDARIES = 20;
const AF_INET = 2;
const AF_BRIDGE = 7;
const AF_INET6 = 10;
const RTEXT_FILTER_SKIP_STATS = 1 << 3;

const IFF_UP = 1;
const IFF_RUNNING = 0x40;
const IFF_NOARP = 0x80;
const IFF_PROMISC = 0x100;
const IFF_LOWER_UP = 0x10000;

const HARDWARE: Readonly<Record<number, Link['hardware']>> = { 1: 'ether', 32: 'infiniband', 772: 'loopback' };
const HEX_OCTETS = Array.from({ length: 256 }, (_, octet) => octet.toString(16).padStart(2, '0'));

/** `macFromBytes` with less work for each octet: a large boot decodes thousands of these. */
function macOf(bytes: Uint8Array | undefined): Mac | undefined {
  if (!bytes?.length) return undefined;
  const octets: (string | undefined)[] = [];
  for (let at = 0; at < bytes.length; at++) octets[at] = HEX_OCTETS[bytes[at] ?? 0];
  return octets.join(':');
}

/** Undefined for the partial messages that bridges and wireless drivers send under the same type. */
export function decodeLink(payload: Uint8Array): Link | undefined {
  if (readU8(payload, 0) !== 0) return undefined;
  const fields = new Fields(payload, 16);
  const name = fields.text(IFLA_IFNAME);
  const mtu = fields.u32(IFLA_MTU);
  if (name === undefined || mtu === undefined) return undefined;
  const index = readU32(payload, 4);
  const flags = readU32(payload, 8);
  const info = fields.nested(IFLA_LINKINFO);
  const parent = fields.u32(IFLA_LINK_NETNSID) === undefined ? fields.u32(IFLA_LINK) : undefined;
  return {
    index,
    name,
    kind: info?.text(IFLA_INFO_KIND),
    hardware: HARDWARE[readU16(payload, 2)] ?? 'other',
    mac: macOf(fields.bytes(IFLA_ADDRESS)),
    permanentMac: macOf(fields.bytes(IFLA_PERM_ADDRESS)),
    broadcastMac: macOf(fields.bytes(IFLA_BROADCAST)),
    mtu,
    up: (flags & IFF_UP) !== 0,
    carrier: (flags & IFF_LOWER_UP) !== 0,
    running: (flags & IFF_RUNNING) !== 0,
    noArp: (flags & IFF_NOARP) !== 0,
    promiscuous: (flags & IFF_PROMISC) !== 0,
    controller: fields.u32(IFLA_MASTER) || undefined,
    parent: parent === 0 || parent === index ? undefined : parent,
    kindData: info?.bytes(IFLA_INFO_DATA)?.slice(),
    portData: info?.bytes(IFLA_INFO_SLAVE_DATA)?.slice(),
  };
}

/** A port's new spanning tree state is announced only in the bridge's own message, with the attributes of `portData`. */
export function decodeBridgePort(payload: Uint8Array, links: ReadonlyMap<number, Link>): Link | undefined {
  const link = readU8(payload, 0) === AF_BRIDGE ? links.get(readU32(payload, 4)) : undefined;
  const portData = link?.portData && new Fields(payload, 16).bytes(IFLA_PROTINFO);
  return link && portData && { ...link, portData: portData.slice() };
}

const linkPayload = (index: number, flags = 0, changed = 0): Payload => new Payload(0, index, flags, changed);

export const encodeLinkIndex = (index: number): Uint8Array => linkPayload(index).done();

/** Index 0 is for a dump. */
export const encodeLinkQuery = (index: number): Uint8Array =>
  linkPayload(index).u32(IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS).done();

const linkInfo = (kindType: number, kind: string, dataType: number, data: readonly Attribute[]): Attribute[] => [
  nested(IFLA_LINKINFO, [text(kindType, kind), ...(data.length > 0 ? [nested(dataType, data)] : [])]),
];

export const encodeNewLink = ({ name, kind, parent, mac, mtu, attributes }: NewLink): Uint8Array =>
  linkPayload(0)
    .text(IFLA_IFNAME, name)
    .u32(IFLA_LINK, parent)
    .bytes(IFLA_ADDRESS, mac === undefined ? undefined : macToBytes(mac))
    .u32(IFLA_MTU, mtu)
    .attributes(linkInfo(IFLA_INFO_KIND, kind, IFLA_INFO_DATA, attributes))
    .done();

const familySetting = (index: number, family: number, setting: Attribute): Payload =>
  linkPayload(index).attributes([nested(IFLA_AF_SPEC, [nested(family, [setting])])]);

export const encodePromoteSecondaries = (index: number): Uint8Array =>
  familySetting(index, AF_INET, nested(IFLA_INET_CONF, [u32(IPV4_DEVCONF_PROMOTE_SECONDARIES, 1)])).done();

/**
 * One message a step. Within a single message the kernel would rename before going down, and go up before joining a
 * bond or changing how IPv6 addresses are made.
 */
export function encodeLinkChange(index: number, change: LinkChange): [what: string, payload: Uint8Array][] {
  const { up, name, mtu, mac, promiscuous, controller, kindData, portData, ip6AddressGeneration, ip6Token } = change;
  const steps: [string, Uint8Array][] = [];
  const step = (what: string, payload: Payload): unknown => steps.push([what, payload.done()]);
  if (up === false) step('take down', linkPayload(index, 0, IFF_UP));
  if (name !== undefined) step(`give the name ${name} to`, linkPayload(index).text(IFLA_IFNAME, name));
  if (mac !== undefined) step(`set the MAC address ${mac} on`, linkPayload(index).bytes(IFLA_ADDRESS, macToBytes(mac)));
  if (mtu !== undefined) step(`set the MTU ${mtu} on`, linkPayload(index).u32(IFLA_MTU, mtu));
  if (promiscuous !== undefined) {
    step('set promiscuous mode on', linkPayload(index, promiscuous ? IFF_PROMISC : 0, IFF_PROMISC));
  }
  if (kindData) {
    const info = linkInfo(IFLA_INFO_KIND, kindData.kind, IFLA_INFO_DATA, kindData.attributes);
    step(`set the ${kindData.kind} options of`, linkPayload(index).attributes(info));
  }
  if (controller !== undefined) {
    step(controller === 0 ? 'release the port' : 'attach the port', linkPayload(index).u32(IFLA_MASTER, controller));
  }
  if (portData) {
    const info = linkInfo(IFLA_INFO_SLAVE_KIND, portData.kind, IFLA_INFO_SLAVE_DATA, portData.attributes);
    step(`set the ${portData.kind} port options of`, linkPayload(index).attributes(info));
  }
  if (ip6AddressGeneration !== undefined) {
    const mode = u8(IFLA_INET6_ADDR_GEN_MODE, ip6AddressGeneration === 'eui64' ? 0 : 1);
    step('set IPv6 address generation on', familySetting(index, AF_INET6, mode));
  }
  if (ip6Token !== undefined) {
    const token = { type: IFLA_INET6_TOKEN, value: ipToBytes(ip6Token) };
    step(`set the IPv6 token ${ip6Token} on`, familySetting(index, AF_INET6, token));
  }
  if (up === true) step('bring up', linkPayload(index, IFF_UP, IFF_UP));
  return steps;
}
