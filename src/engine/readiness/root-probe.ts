import type { Cancel, Instant } from '../../base/time.ts';
import { familyOf, type Ip, parseIp } from '../../net/ip.ts';
import type { RootServer } from '../../state/boot-hints.ts';
import type { Context } from '../context.ts';
import type { ActiveConnection } from '../device/device.ts';

/** The kernel would repeat a lost SYN only after a second. */
const INTERVAL = 500;
/** Tries overlap, so that a server further away than the interval is still heard. */
const KEPT_ROUNDS = 4;

interface Trial {
  /** The servers that have answered through this link. */
  readonly answered: Set<RootServer>;
  readonly startedAt: Instant;
  nextAt: Instant;
  readonly rounds: Cancel[][];
}

/** Finds out through which links a root server answers on its TCP port. */
export class RootProbe {
  readonly #trials = new Map<ActiveConnection, Trial>();
  /** The addresses of each host name. An empty list stands for a look-up that is under way. */
  readonly #resolved = new Map<string, readonly Ip[]>();

  constructor(private readonly context: Context) {}

  /** Keeps trying for as long as it is asked. One server's answer makes a link `open`. `untried` lasts for the first interval. */
  reach(activation: ActiveConnection): 'open' | 'untried' | 'silent' {
    const now = this.context.platform.clock.now();
    const trial = this.#trials.get(activation) ?? { answered: new Set(), startedAt: now, nextAt: now, rounds: [] };
    this.#trials.set(activation, trial);
    const servers = trial.answered.size > 0 ? this.#unanswered : this.context.hints.rootServers;
    if (servers.length > 0 && now >= trial.nextAt) {
      trial.nextAt = now + INTERVAL;
      trial.rounds.push(servers.flatMap((server) => this.#try(activation, server, trial)));
      for (const cancel of trial.rounds.splice(0, trial.rounds.length - KEPT_ROUNDS).flat()) cancel();
    }
    if (trial.answered.size > 0) return 'open';
    return now >= trial.startedAt + INTERVAL ? 'silent' : 'untried';
  }

  /** Whether each root server has answered through one of the links. It keeps trying as `reach` does. */
  reachesAll(activations: readonly ActiveConnection[]): boolean {
    for (const activation of activations) this.reach(activation);
    return this.#unanswered.length === 0;
  }

  /** The times at which `reach` has more to try or to tell. */
  get deadlines(): Instant[] {
    return [...this.#trials.values()].flatMap(({ startedAt, nextAt }) => [startedAt + INTERVAL, nextAt]);
  }

  stop(): void {
    for (const { rounds } of this.#trials.values()) for (const cancel of rounds.flat()) cancel();
    this.#trials.clear();
  }

  get #unanswered(): RootServer[] {
    const trials = [...this.#trials].flatMap(([{ ending }, trial]) => (ending ? [] : trial));
    return this.context.hints.rootServers.filter((server) => !trials.some(({ answered }) => answered.has(server)));
  }

  #try(activation: ActiveConnection, server: RootServer, trial: Trial): Cancel[] {
    const { host, port } = server;
    const { platform, wake } = this.context;
    const done = (outcome: string): void => {
      if (outcome === 'open') trial.answered.add(server);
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
    void this.context.platform.sockets.resolve(host).then((addresses) => {
      if (addresses.length > 0) this.#resolved.set(host, addresses);
      else this.#resolved.delete(host);
    });
    return [];
  }
}
