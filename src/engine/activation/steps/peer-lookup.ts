import { type Instant, seconds } from '../../../base/time.ts';
import { lookUpPeers } from '../../links/index.ts';
import { type Progress, READY } from '../../progress.ts';
import { linkContext } from '../link-setup.ts';
import type { Step, StepHost } from '../step.ts';

const PAUSE = { first: seconds(0.5), later: seconds(10) };
/** Once all other links are up, DNS may still be a moment behind. */
const LAST_TRIES = 2;

const lookingUp = (what: string): Progress => ({
  state: 'waiting',
  problem: () => `is looking up ${what}`,
  needsDns: true,
});

/** Finds the addresses of a tunnel's peers by name. It comes before the tunnel's routes, which may swallow the queries. */
export class PeerLookupStep implements Step {
  progress = lookingUp('its peers');
  #retryAt: Instant = Infinity;

  constructor(readonly host: StepHost) {}

  /** Keeps trying for as long as another link may yet bring a name server. */
  async run(): Promise<void> {
    const { context, engine, connection, changed, untilDone, sleepUntil } = this.host;
    let unknown: string[];
    for (let tries = 0; ; ) {
      tries = engine.awaitsOtherLinks() ? 0 : tries + 1;
      changed(true);
      unknown = await untilDone(this.#attempt());
      if (unknown.length === 0 || tries === LAST_TRIES) break;
      this.progress = lookingUp(unknown.join(', '));
      await sleepUntil(context.platform.clock.now() + PAUSE.first);
    }
    this.progress = READY;
    this.#retryLater(unknown);
    const fix = 'check the name and the name servers, or give an address';
    for (const name of unknown)
      context.log('warning', 'DEVICE', `${connection.name}: the endpoint ${name} has no address; ${fix}`);
  }

  async reapply(): Promise<void> {
    if (this.host.connection.phase === 'activated') await this.#retry();
  }

  tick(now: Instant): Instant {
    if (now >= this.#retryAt) void this.#retry();
    return this.#retryAt;
  }

  async #retry(): Promise<void> {
    this.#retryAt = Infinity;
    this.#retryLater(await this.#attempt());
  }

  #retryLater(unknown: readonly string[]): void {
    const { context } = this.host;
    if (unknown.length > 0) this.#retryAt = context.platform.clock.now() + PAUSE.later;
    context.wake();
  }

  /** An error means that the link has gone, and then its activation ends anyway. */
  #attempt(): Promise<string[]> {
    const { effective, name, link } = this.host.connection;
    return lookUpPeers(linkContext(this.host.network, effective, name), link).catch(() => []);
  }
}
