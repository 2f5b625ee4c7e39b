import { contains, type Ip, ip4Number, lastAddress, networkOf, type Prefix, parseIp } from '../net/ip.ts';
import type { Profile } from '../profile/profile.ts';

const LEASE_SECONDS = { usual: 3600, least: 120, most: 31_536_000, infinite: 2 ** 31 - 1 };
const SPARE = /^10\.42\.\d+\.1$/;

export interface SharingProblem {
  readonly property: string;
  readonly message: string;
  readonly fix: string;
}

const numberOf = (ip: Ip): number => ip4Number(ip) >>> 0;
const ipOf = (number: number): Ip => [24, 16, 8, 0].map((shift) => (number >>> shift) & 0xff).join('.');

/** The address of a shared link whose profile has none. `own` are those that it has now, and `taken` other links'. */
export function spareAddress(own: readonly Prefix[], taken: readonly Prefix[]): Prefix | undefined {
  const candidates = [
    ...own.filter(({ address, length }) => length === 24 && SPARE.test(address)).map(({ address }) => address),
    ...Array.from({ length: 256 }, (_, third) => `10.42.${third}.1`),
  ].map((address) => ({ address, length: 24 }));
  const isFree = (candidate: Prefix): boolean => !taken.some(({ address }) => contains(candidate, address));
  const isOutside = ({ address }: Prefix): boolean => !taken.some((other) => contains(other, address));
  // An uplink in 10.0.0.0/8 covers them all, and then the more specific route has to do.
  return candidates.find((candidate) => isFree(candidate) && isOutside(candidate)) ?? candidates.find(isFree);
}

function statedRange(profile: Profile): [Ip, Ip] | undefined {
  const parts = profile.ipv4?.['shared-dhcp-range']?.split(',') ?? [];
  const [first, last] = parts.map((part) => parseIp(part.trim(), 4));
  return parts.length === 2 && first && last ? [first, last] : undefined;
}

/** The profile's range, or else the larger side of `own` within at most a /24. */
export function dhcpRange(profile: Profile, own: Prefix): [Ip, Ip] {
  const stated = statedRange(profile);
  if (stated) return stated;
  const block = { address: own.address, length: Math.max(24, own.length) };
  const [first, last] = [numberOf(networkOf(block).address) + 1, numberOf(lastAddress(block)) - 1];
  const at = numberOf(own.address);
  const isBelow = at - first > last - at;
  // A tenth of the addresses, up to eight, stay free next to ours for hosts that are set up by hand.
  const reserved = Math.min(8, Math.floor((isBelow ? at - first : last - at) / 10));
  return isBelow ? [ipOf(first), ipOf(at - 1 - reserved)] : [ipOf(at + 1 + reserved), ipOf(last)];
}

/** The lease time in the form that dnsmasq's `--dhcp-range` takes. */
export function leaseTime(profile: Profile): string {
  const time = profile.ipv4?.['shared-dhcp-lease-time'] || LEASE_SECONDS.usual;
  return time === LEASE_SECONDS.infinite ? 'infinite' : String(time);
}

function rangeProblem(profile: Profile): [message: string, fix: string] | undefined {
  const [own] = profile.ipv4?.addresses ?? [];
  const range = statedRange(profile);
  if (!range) return ['it is not two IPv4 addresses', 'write FIRST,LAST'];
  if (!own) return ['a range needs a subnet', 'add address1=ADDRESS/LENGTH'];
  const [first = 0, last = 0] = range.map(numberOf);
  if (first > last) return ['it ends before it starts', 'swap the addresses'];
  const [least, most] = [numberOf(networkOf(own).address) + 1, numberOf(lastAddress(own)) - 1];
  if (first >= least && last <= most) return undefined;
  return ["it leaves the link's subnet", `keep it within ${ipOf(least)},${ipOf(most)}`];
}

/** What keeps a profile with `ipv4.method=shared` from working, whatever is installed. */
export function* sharingProblems(profile: Profile): Generator<SharingProblem> {
  const { addresses = [], 'shared-dhcp-range': range, 'shared-dhcp-lease-time': time } = profile.ipv4 ?? {};
  const length = addresses[0]?.length ?? 24;
  if (length > 30) {
    const message = `a /${length} has no addresses to hand out`;
    yield { property: 'ipv4.addresses', message, fix: 'use a larger subnet, such as a /24' };
  }
  const problem = range ? rangeProblem(profile) : undefined;
  if (problem) yield { property: 'ipv4.shared-dhcp-range', message: problem[0], fix: problem[1] };
  const { least, most, infinite } = LEASE_SECONDS;
  if (time && time !== infinite && (time < least || time > most)) {
    const fix = `use ${least} to ${most} seconds, or ${infinite} for ever`;
    yield { property: 'ipv4.shared-dhcp-lease-time', message: `${time} is out of range`, fix };
  }
}
