import type { Cancel, Instant } from '../base/time.ts';
import { familyOf, type Ip, parseIp } from '../net/ip.ts';
import type { RootServer } from '../state/boot-hints.ts';
import type { Activation } from './activation.ts';
import type { Context } from './context.ts';

/** The kernel would repeat a lost SYN only after a second. */
const INTERVAL = 500;
/** Tries overlap, so that a server further away than the interval is still heard. */
const KEPT_ROUNDS = 4;

interface Trial {
  isOpen: boolean;
  readonly startedAt: Instant;
  nextAt: Instant;
  readonly rounds: Cancel[][];
}

/** Finds out through which links a root server answers on its TCP port. */
export class RootProbe {
  readonly #context: Context;
  readonly #trials = new Map<Activation, Trial>();
  /** By name. An empty list is a look-up that is under way. */
  readonly #resolved = new Map<string, readonly Ip[]>();

  constructor(context: Context) {
    this.#context = context;
  }

  /** Keeps trying for as long as it is asked. `untried` lasts for the first interval. */
  reach(activation: Activation): 'open' | 'untried' | 'silent' {
    const { platform, passed } = this.#context;
    const now = platform.clock.now();
    const trial = this.#trials.get(activation) ?? { isOpen: false, startedAt: now, nextAt: now, rounds: [] };
    this.#trials.set(activation, trial);
    if (trial.isOpen) return 'open';
    if (passed(trial.nextAt)) {
      trial.nextAt = now + INTERVAL;
      passed(trial.nextAt);
      trial.rounds.push(this.#context.hints.rootServers.flatMap((server) => this.#try(activation, server, trial)));
      for (const cancel of trial.rounds.splice(0, trial.rounds.length - KEPT_ROUNDS).flat()) cancel();
    }
    return passed(trial.startedAt + INTERVAL) ? 'silent' : 'untried';
  }

  stop(): void {
    for (const { rounds } of this.#trials.values()) for (const cancel of rounds.flat()) cancel();
    this.#trials.clear();
  }

  #try(activation: Activation, { host, port }: RootServer, trial: Trial): Cancel[] {
    const { platform, wake } = this.#context;
    const done = (outcome: string): void => {
      trial.isOpen ||= outcome === 'open';
      wake();
    };
    const addresses = this.#addressesOf(host).filter(
      (address) => activation.stack?.family(familyOf(address)).hasAddress,
    );
    return addresses.flatMap((address) => {
      try {
        return platform.sockets.probe(activation.link, address, port, done);
      } catch {
        // The link has gone, or we are out of descriptors: the next round tries again.
        return [];
      }
    });
  }

  #addressesOf(host: string): readonly Ip[] {
    const known = parseIp(host) === undefined ? this.#resolved.get(host) : [host];
    if (known) return known;
    this.#resolved.set(host, []);
    void this.#context.platform.sockets.resolve(host).then((addresses) => {
      if (addresses.length > 0) this.#resolved.set(host, addresses);
      else this.#resolved.delete(host);
    });
    return [];
  }
}
