import { type Instant, seconds } from '../../base/time.ts';
import type { Network } from '../device/network.ts';
import { lookUpPeers } from '../links/index.ts';
import type { Activation } from './activation.ts';
import { linkContext } from './link-setup.ts';
import type { Waiter } from './waiter.ts';

const PAUSE = { first: seconds(0.5), later: seconds(10) };
/** Once all else is up, DNS may still be a moment behind. */
const LAST_TRIES = 2;

/** Finds the addresses of a tunnel's peers by name. */
export class PeerLookup {
  /** What the activation is waiting for. */
  pending: string | undefined;
  readonly #network: Network;
  readonly #activation: Activation;
  readonly #waiter: Waiter;
  #retryAt: Instant = Infinity;

  constructor(network: Network, activation: Activation, waiter: Waiter) {
    this.#network = network;
    this.#activation = activation;
    this.#waiter = waiter;
  }

  /** Comes before the tunnel's routes, which may swallow the queries. Waits while other links may bring a name server. */
  async first(): Promise<void> {
    const network = this.#network;
    const { context } = network;
    this.pending = 'is looking up its peers';
    let unknown: string[] = [];
    for (let tries = 0; ; ) {
      tries = network.awaitsOtherLinks ? 0 : tries + 1;
      network.touch(this.#activation, true);
      await this.#waiter.untilDone(
        this.#attempt().then((names) => {
          unknown = names;
        }),
      );
      if (unknown.length === 0 || tries === LAST_TRIES) break;
      this.pending = `is looking up ${unknown.join(', ')}`;
      const next = context.platform.clock.now() + PAUSE.first;
      await this.#waiter.until(() => context.passed(next));
    }
    this.pending = undefined;
    this.#retryLater(unknown);
    const fix = 'check the name and the name servers, or give an address';
    for (const name of unknown) {
      context.log('warning', 'DEVICE', `${this.#activation.name}: the endpoint ${name} has no address; ${fix}`);
    }
  }

  async again(): Promise<void> {
    this.#retryAt = Infinity;
    this.#retryLater(await this.#attempt());
  }

  tick(): void {
    if (this.#network.context.passed(this.#retryAt)) void this.again();
  }

  #retryLater(unknown: readonly string[]): void {
    const { context } = this.#network;
    if (unknown.length > 0) this.#retryAt = context.platform.clock.now() + PAUSE.later;
    context.wake();
  }

  /** Only a link that has gone refuses an address, and its activation ends anyway. */
  #attempt(): Promise<string[]> {
    const { effective, name, link } = this.#activation;
    return lookUpPeers(linkContext(this.#network, effective, name), link).catch(() => []);
  }
}
