import type { Duration, Instant } from '../../base/time.ts';
import type { Ip } from '../../net/ip.ts';
import { type IpConfig, NO_IP_CONFIG } from '../../net/ip-config.ts';
import { type Mac, macToBytes } from '../../net/mac.ts';
import { type AcdEvent, type AcdState, acdMachine } from '../acd/index.ts';
import type { Jitter, Machine, Step } from '../machine.ts';
import { MAX_CONFLICTS, RATE_LIMIT_INTERVAL } from '../timing.ts';

export interface Ipv4llOptions {
  readonly hardwareAddress: Mac;
  /** How long each candidate is probed. */
  readonly duration: Duration;
  readonly isOwnMac?: (mac: Mac) => boolean;
  /** An address that the link had before, which is tried first. */
  readonly previousAddress?: Ip;
}

export type Ipv4llEvent = { readonly type: 'packet'; readonly payload: Uint8Array };

/** The ARP socket must hear about `address` before a step's packets are sent. */
export type Ipv4llState = {
  readonly address: Ip;
  /** Candidates given up since the start. */
  readonly abandoned: number;
  /** The number of candidates given up since an address was last claimed. */
  readonly conflicts: number;
} & (
  | { readonly phase: 'probing' | 'bound'; readonly acd: AcdState }
  | { readonly phase: 'waiting'; readonly due: Instant }
);

type Ipv4llStep = Step<Ipv4llState, Uint8Array>;
type Candidate = Pick<Ipv4llState, 'address' | 'abandoned' | 'conflicts'>;

/** RFC 3927 §2.1 keeps the first and last 256 addresses of 169.254/16 back. */
const CANDIDATES = 254 * 256;
const isCandidate = (ip: Ip): boolean => /^169\.254\.(?!0\.|255\.)/.test(ip);

/** §2.1: seeded by the hardware address, so a host picks the same address at every boot. The hash is FNV-1a. */
function candidate(mac: Mac, attempt: number): Ip {
  const seed = [attempt & 0xff, attempt >>> 8, ...macToBytes(mac).slice(-8)];
  const index = (seed.reduce((hash, byte) => Math.imul(hash ^ byte, 0x01000193), 0x811c9dc5) >>> 0) % CANDIDATES;
  return `169.254.${1 + (index >> 8)}.${index & 0xff}`;
}

/** Empty until an address is claimed. */
export const ipv4llIpConfig = ({ phase, address }: Ipv4llState): IpConfig =>
  phase === 'bound' ? { ...NO_IP_CONFIG, addresses: [{ address, length: 16 }] } : NO_IP_CONFIG;

/** IPv4 link-local addresses (RFC 3927). Packets are ARP payloads to broadcast. */
export function ipv4llMachine(options: Ipv4llOptions, jitter: Jitter): Machine<Ipv4llState, Ipv4llEvent, Uint8Array> {
  const { hardwareAddress, duration, isOwnMac, previousAddress } = options;
  const detector = (address: Ip): Machine<AcdState, AcdEvent, Uint8Array> =>
    acdMachine({ address, hardwareAddress, duration, isOwnMac, yields: true }, jitter);

  const probe = (next: Candidate, now: Instant): Ipv4llStep => follow(next, detector(next.address).start(now), now);

  function follow(
    { address, abandoned, conflicts }: Candidate,
    step: Step<AcdState, Uint8Array>,
    now: Instant,
  ): Ipv4llStep {
    const acd = step.state;
    if (acd.phase === 'probing') return { ...step, state: { phase: 'probing', acd, address, abandoned, conflicts } };
    if (acd.phase !== 'conflict') return { ...step, state: { phase: 'bound', acd, address, abandoned, conflicts: 0 } };
    const next = {
      address: candidate(hardwareAddress, abandoned + 1),
      abandoned: abandoned + 1,
      conflicts: conflicts + 1,
    };
    if (next.conflicts < MAX_CONFLICTS) return probe(next, now);
    const due = now + RATE_LIMIT_INTERVAL;
    return { state: { ...next, phase: 'waiting', due }, send: [], deadline: due };
  }

  return {
    start(now): Ipv4llStep {
      const address = previousAddress && isCandidate(previousAddress) ? previousAddress : candidate(hardwareAddress, 0);
      return probe({ address, abandoned: 0, conflicts: 0 }, now);
    },
    step(state, event, now): Ipv4llStep {
      if (state.phase !== 'waiting') return follow(state, detector(state.address).step(state.acd, event, now), now);
      return event.type === 'timeout' && now >= state.due
        ? probe(state, now)
        : { state, send: [], deadline: state.due };
    },
  };
}
