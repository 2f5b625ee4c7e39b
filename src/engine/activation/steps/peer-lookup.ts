import { seconds } from '../../../base/time.ts';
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
  #lastRound = 0;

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
    if (unknown.length > 0) this.#keepTrying().catch(() => {});
    const fix = 'check the name and the name servers, or give an address';
    for (const name of unknown)
      context.log('warning', 'DEVICE', `${connection.name}: the endpoint ${name} has no address; ${fix}`);
  }

  async reapply(): Promise<void> {
    const isActive = this.host.connection.phase === 'activated';
    if (isActive && (await this.#attempt()).length > 0) this.#keepTrying().catch(() => {});
  }

  /** A later call takes the place of this one. The sleep throws when the activation ends. */
  async #keepTrying(): Promise<void> {
    const round = ++this.#lastRound;
    do await this.host.sleepUntil(this.host.context.now() + PAUSE.later);
    while (round === this.#lastRound && (await this.#attempt()).length > 0);
  }

  /** An error means that the link has gone, and then its activation ends anyway. */
  #attempt(): Promise<string[]> {
    const { effective, name, link } = this.host.connection;
    return lookUpPeers(linkContext(this.host.network, effective, name), link).catch(() => []);
  }
}
