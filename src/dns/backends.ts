import { messageOf } from '../base/errors.ts';
import { type Cancel, type Instant, seconds } from '../base/time.ts';
import type { DnsMode } from '../config/config.ts';
import type { GlobalDns } from '../config/global-dns.ts';
import type { DnsBackend, DnsContext } from './backend.ts';
import { Dnsconfd } from './dnsconfd.ts';
import { Dnsmasq } from './dnsmasq.ts';
import type { DnsSource } from './entries.ts';
import { RUN_FILE } from './resolv-files.ts';
import { Resolved } from './resolved.ts';

const RETRY_DELAYS = [1, 2, 4, 8, 16, 32].map(seconds);
/** Once `RETRY_DELAYS` are used up, the resolver that `main.dns` names is tried again at this interval. */
const SLOW_RETRY = seconds(120);

/** A dnsmasq that dies sooner than this after its last death is not started again at once. */
const CRASH_LOOP_WINDOW = seconds(10);

export interface BackendUpdate {
  readonly mode: DnsMode;
  /** Tell systemd-resolved too, whatever the mode. */
  readonly alsoResolved: boolean;
  readonly sources: readonly DnsSource[];
  readonly global: GlobalDns | undefined;
  readonly force: boolean;
  /** Start dnsmasq anew, so that it rereads its own options. */
  readonly restart: boolean;
}

/** Keeps the resolvers that the configuration asks for, and asks for another round after a failure or a crash. */
export class Backends {
  readonly #context: DnsContext;
  readonly #warn: (message: string) => void;
  readonly #again: () => void;
  readonly #dnsmasq: Dnsmasq;
  readonly #resolved: Resolved;
  readonly #dnsconfd: Dnsconfd;
  #failures = 0;
  #cancelRetry: Cancel | undefined;
  #lastDeath: Instant = -Infinity;
  #restUntil: Instant = -Infinity;

  constructor(context: DnsContext, warn: (message: string) => void, again: () => void) {
    this.#context = context;
    this.#warn = warn;
    this.#again = again;
    this.#dnsmasq = new Dnsmasq(context, this.#died);
    this.#resolved = new Resolved(context);
    this.#dnsconfd = new Dnsconfd(context, again);
  }

  /**
   * Updates the resolvers. Resolves to the local resolver's address for resolv.conf, if one is configured and working.
   */
  async update({ mode, alsoResolved, sources, global, force, restart }: BackendUpdate): Promise<string | undefined> {
    const { clock, log } = this.#context;
    this.#cancelRetry?.();
    if (mode !== 'dnsmasq' || restart) await this.#dnsmasq.withdraw();
    if (mode !== 'systemd-resolved' && !alsoResolved) await this.#resolved.withdraw();
    if (mode !== 'dnsconfd') await this.#dnsconfd.withdraw();

    const resting = mode === 'dnsmasq' && !force && clock.now() < this.#restUntil;
    const backends: Partial<Record<DnsMode, DnsBackend>> = {
      'systemd-resolved': this.#resolved,
      dnsmasq: this.#dnsmasq,
      dnsconfd: this.#dnsconfd,
    };
    const main = resting ? undefined : backends[mode];
    // These modes keep queries from the devices' servers, so resolv.conf must not fall back on those.
    const isStrict = mode === 'dnsconfd' && (global?.resolveMode ?? 'backup') !== 'backup';
    let failed = false;
    const tell = async (backend: DnsBackend, report: (problem: string) => void): Promise<string | undefined> => {
      try {
        await backend.update(sources, global, force);
        return backend.stubAddress;
      } catch (error) {
        failed = true;
        report(messageOf(error));
        return undefined;
      }
    };
    const warn = (problem: string): void =>
      this.#warn(
        `${problem}; until ${mode} works, ${isStrict ? 'no name resolves' : `${RUN_FILE} names the servers themselves`}`,
      );
    const stub = main ? await tell(main, warn) : undefined;
    if (alsoResolved && main !== this.#resolved) await tell(this.#resolved, (problem) => log('debug', 'DNS', problem));

    this.#failures = failed ? this.#failures + 1 : 0;
    const delay = RETRY_DELAYS[this.#failures - 1] ?? (main && stub === undefined ? SLOW_RETRY : Infinity);
    const retryAt = resting ? this.#restUntil : clock.now() + delay;
    if (retryAt < Infinity) this.#cancelRetry = clock.at(retryAt, this.#again);
    return isStrict ? this.#dnsconfd.stubAddress : stub;
  }

  /**
   * Stops dnsmasq, which nothing would supervise any more. The other resolvers keep their settings, as the
   * addresses stay too.
   */
  async stop(): Promise<void> {
    this.#cancelRetry?.();
    await this.#dnsmasq.withdraw();
  }

  readonly #died = (): void => {
    const now = this.#context.clock.now();
    const isLooping = now - this.#lastDeath < CRASH_LOOP_WINDOW;
    this.#lastDeath = now;
    if (isLooping) this.#restUntil = now + seconds(60);
    const next = isLooping ? 'again, so it is left off for a minute; see its log' : 'and is started again';
    this.#context.log('warning', 'DNS', `dnsmasq ended ${next}`);
    this.#again();
  };
}
