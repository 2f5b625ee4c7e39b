import type { Instant } from '../../base/time.ts';
import { familyOf, type Ip, isLinkLocal, isLoopback, lastAddress } from '../../net/ip.ts';
import type { Address } from '../../net/ip-config.ts';
import type { AddressSpec, KernelAddress } from '../../platform-api.ts';
import { Fields, familyNumber, familyOfNumber, octets, Payload, readU8, readU32 } from './message.ts';

const IFA_ADDRESS = 1;
const IFA_LOCAL = 2;
const IFA_LABEL = 3;
const IFA_BROADCAST = 4;
const IFA_CACHEINFO = 6;
const IFA_FLAGS = 8;
const IFA_RT_PRIORITY = 9;

const IFA_F_SECONDARY = 0x01;
const IFA_F_NODAD = 0x02;
const IFA_F_OPTIMISTIC = 0x04;
const IFA_F_DADFAILED = 0x08;
const IFA_F_TENTATIVE = 0x40;
const IFA_F_MANAGETEMPADDR = 0x100;
const IFA_F_NOPREFIXROUTE = 0x200;

const SCOPE_LINK = 253;
const SCOPE_HOST = 254;
const FOR_EVER = 0xffffffff;

/** An optimistic address (RFC 4429) is tentative too, but may be used. */
function stateOf(flags: number): KernelAddress['state'] {
  if (flags & IFA_F_DADFAILED) return 'duplicate';
  return flags & IFA_F_TENTATIVE && !(flags & IFA_F_OPTIMISTIC) ? 'tentative' : 'usable';
}

/** The kernel gives the seconds that are left, so `now` must be when the message came. */
export function decodeAddress(
  payload: Uint8Array,
  now: Instant,
  nameOf: (index: number) => string | undefined,
): { index: number; address: KernelAddress } | undefined {
  if (familyOfNumber(readU8(payload, 0)) === undefined) return undefined;
  const fields = new Fields(payload, 8);
  const remote = fields.ip(IFA_ADDRESS);
  const local = fields.ip(IFA_LOCAL) ?? remote;
  if (local === undefined) return undefined;
  const index = readU32(payload, 4);
  const flags = fields.u32(IFA_FLAGS) ?? readU8(payload, 2);
  const label = fields.text(IFA_LABEL);
  const metric = fields.u32(IFA_RT_PRIORITY);
  const lifetimes = fields.bytes(IFA_CACHEINFO);
  const preferred = lifetimes ? readU32(lifetimes, 0) : FOR_EVER;
  const valid = lifetimes ? readU32(lifetimes, 4) : FOR_EVER;
  const address: KernelAddress = {
    address: local,
    length: readU8(payload, 1),
    state: stateOf(flags),
    secondary: (flags & IFA_F_SECONDARY) !== 0,
    ...(remote !== undefined && remote !== local && { peer: remote }),
    ...(label !== undefined && label !== nameOf(index) && { label }),
    ...(valid !== FOR_EVER && { validUntil: now + 1000 * valid }),
    ...(preferred !== FOR_EVER && { preferredUntil: now + 1000 * preferred }),
    ...((flags & IFA_F_NOPREFIXROUTE) !== 0 && { noPrefixRoute: true }),
    ...((flags & IFA_F_NODAD) !== 0 && { noDad: true }),
    ...((flags & IFA_F_OPTIMISTIC) !== 0 && { optimistic: true }),
    ...((flags & IFA_F_MANAGETEMPADDR) !== 0 && { manageTemporary: true }),
    ...(metric !== undefined && { metric }),
  };
  return { index, address };
}

/** What makes two addresses of a link different ones, to the kernel. */
export const addressKey = ({ address, length, peer }: Address): string =>
  familyOf(address) === 6 ? address : `${address}/${length} ${peer ?? ''}`;

function identify(index: number, { address, length, peer }: Address, scope = 0): Payload {
  const header = octets(familyNumber(familyOf(address)), length, 0, scope);
  return new Payload(header, index).ip(IFA_LOCAL, address).ip(IFA_ADDRESS, peer ?? address);
}

export const encodeAddressIdentity = (index: number, address: Address): Uint8Array => identify(index, address).done();

export const encodeIp6Query = (index: number, address: Ip): Uint8Array =>
  new Payload(octets(familyNumber(6)), index).ip(IFA_ADDRESS, address).done();

export const encodeAddressDump = (): Uint8Array => new Payload(0, 0).done();

export const secondsLeft = (until: Instant | undefined, now: Instant): number =>
  until === undefined || until === Infinity
    ? FOR_EVER
    : Math.max(0, Math.min(FOR_EVER - 1, Math.ceil((until - now) / 1000)));

export function encodeAddress(index: number, spec: AddressSpec, now: Instant): Uint8Array {
  const four = familyOf(spec.address) === 4;
  // The kernel refuses a valid lifetime of 0, and a preferred one beyond it.
  const valid = Math.max(1, secondsLeft(spec.validUntil, now));
  const preferred = Math.min(valid, secondsLeft(spec.preferredUntil, now));
  const flags =
    (spec.noPrefixRoute ? IFA_F_NOPREFIXROUTE : 0) |
    (spec.noDad && !four ? IFA_F_NODAD : 0) |
    (spec.optimistic && !spec.noDad && !four ? IFA_F_OPTIMISTIC : 0) |
    (spec.manageTemporary && !four ? IFA_F_MANAGETEMPADDR : 0);
  const scope = isLoopback(spec.address) ? SCOPE_HOST : isLinkLocal(spec.address) ? SCOPE_LINK : 0;
  // RFC 3021: a /31 has no broadcast address.
  const hasBroadcast = four && spec.length < 31 && spec.peer === undefined;
  return identify(index, spec, scope)
    .ip(IFA_BROADCAST, hasBroadcast ? lastAddress(spec) : undefined)
    .text(IFA_LABEL, four ? spec.label : undefined)
    .bytes(IFA_CACHEINFO, new Payload(preferred, valid, 0, 0).done())
    .u32(IFA_FLAGS, flags)
    .u32(IFA_RT_PRIORITY, spec.metric)
    .done();
}
