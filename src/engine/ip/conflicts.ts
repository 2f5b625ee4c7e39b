import type { DatagramSocket } from '../../base/platform.ts';
import type { Duration } from '../../base/time.ts';
import type { Ip } from '../../net/ip.ts';
import type { Mac } from '../../net/mac.ts';
import { type AcdEvent, type AcdState, acdMachine, acdPassed } from '../../protocol/acd/index.ts';
import { usesRfcTimers } from '../context.ts';
import { Driver } from './driver.ts';
import type { IpHost } from './host.ts';

/** Three probes. A host on the same wire answers within a few milliseconds. */
const BRIEF_PROBING: Duration = 45;
/** RFC 5227 §2.1.1: its probes and the wait after them. */
const RFC_PROBING: Duration = 5000;

export type Verdict = 'probing' | 'clear' | { readonly rival: Mac };

interface Watch {
  readonly driver: Driver<AcdState, AcdEvent, Uint8Array>;
  close(): void;
}

/** How long to probe. `dad-timeout` is an upper bound, of which NetworkManager too may use only half. */
export function probingTime({ effective, link, context }: IpHost): Duration {
  if (link.noArp || !link.carrier || link.mac === undefined || link.hardware === 'loopback') return 0;
  const timeout = effective.ipv4?.['dad-timeout'] ?? -1;
  if (timeout >= 0) return Math.ceil(timeout / 2);
  return usesRfcTimers(context) ? RFC_PROBING : BRIEF_PROBING;
}

/** Conflict detection for the IPv4 addresses that a link has or is about to get. */
export class Conflicts {
  readonly #host: IpHost;
  readonly #changed: () => void;
  /** With no watch, an address is taken on trust. */
  readonly #watches = new Map<Ip, Watch | undefined>();

  constructor(host: IpHost, changed: () => void) {
    this.#host = host;
    this.#changed = changed;
  }

  /** Every address of interest, each time. */
  watch(addresses: readonly Ip[]): void {
    const wanted = new Set(addresses);
    for (const address of this.#watches.keys()) if (!wanted.has(address)) this.forget(address);
    for (const address of wanted) if (!this.#watches.has(address)) this.#watches.set(address, this.#open(address));
  }

  forget(address: Ip): void {
    this.#watches.get(address)?.close();
    this.#watches.delete(address);
  }

  verdict(address: Ip): Verdict {
    if (!this.#watches.has(address)) return 'probing';
    const state = this.#watches.get(address)?.driver.state;
    if (!state || acdPassed(state)) return 'clear';
    return state.phase === 'conflict' ? { rival: state.rival } : 'probing';
  }

  announce(address: Ip): void {
    const driver = this.#watches.get(address)?.driver;
    if (driver?.state.phase === 'clear') driver.deliver({ type: 'announce' });
  }

  #open(address: Ip): Watch | undefined {
    const { context, link } = this.#host;
    const { clock, random, sockets, kernel } = context.platform;
    const duration = probingTime(this.#host);
    // An address that is in use already must stay, so probing it could tell us nothing to act on.
    const inUse = kernel.addresses(link.index).some((own) => own.address === address);
    if (duration === 0 || link.mac === undefined || (inUse && !context.stays)) return undefined;

    const options = { address, hardwareAddress: link.mac, isOwnMac: context.isOwnMac, holdAnnouncement: true };
    const machine = acdMachine({ ...options, duration: inUse ? 0 : duration }, () => random.fraction());
    let socket: DatagramSocket | undefined;
    let seen: { phase: string; rival?: Mac } = { phase: 'probing' };
    const driver: Watch['driver'] = new Driver(clock, machine, {
      prepare: () => {
        socket ??= sockets.arp(this.#host.link, address, (payload) => driver.deliver({ type: 'packet', payload }));
      },
      send: (packet) => socket?.send(packet),
      stepped: (state) => {
        if (state.phase === 'defending' && state.rival !== seen.rival) {
          const message = `${this.#host.link.name}: the host ${state.rival} claims our address ${address}, which we keep`;
          context.log('warning', 'IP4', message);
        }
        if (seen.phase === 'probing' && state.phase !== 'probing') this.#changed();
        else if (seen.phase === 'clear' && state.phase === 'conflict') this.#changed();
        seen = state;
      },
    });
    driver.start();
    return {
      driver,
      close(): void {
        driver.stop();
        socket?.close();
      },
    };
  }
}
