import { messageOf } from '../base/errors.ts';
import { type Cancel, type Instant, seconds } from '../base/time.ts';
import type { DnsMode } from '../config/config.ts';
import type { GlobalDns } from '../config/global-dns.ts';
import type { DnsBackend, DnsContext } from './backend.ts';
import { Dnsmasq } from './dnsmasq.ts';
import type { DnsSource } from './entries.ts';
import { Resolved } from './resolved.ts';

const RETRY_DELAYS = [1, 2, 4, 8, 16, 32].map(seconds);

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
  #dnsmasq: Dnsmasq | undefined;
  #resolved: Resolved | undefined;
  #failures = 0;
  #cancelRetry: Cancel | undefined;
  #lastDeath: Instant = -Infinity;
  #restUntil: Instant = -Infinity;

  constructor(context: DnsContext, warn: (message: string) => void, again: () => void) {
    this.#context = context;
    this.#warn = warn;
    this.#again = again;
  }

  /** Resolves to the address that resolv.conf should name, where a resolver of the mode is at work. */
  async update({ mode, alsoResolved, sources, global, force, restart }: BackendUpdate): Promise<string | undefined> {
    const { clock } = this.#context;
    this.#cancelRetry?.();
    const wantsResolved = alsoResolved || mode === 'systemd-resolved';
    if (mode !== 'dnsmasq' || restart) await this.#dnsmasq?.withdraw();
    if (!wantsResolved) await this.#resolved?.withdraw();
    this.#dnsmasq = mode === 'dnsmasq' ? (this.#dnsmasq ?? new Dnsmasq(this.#context, this.#died)) : undefined;
    this.#resolved = wantsResolved ? (this.#resolved ?? new Resolved(this.#context)) : undefined;

    const resting = mode === 'dnsmasq' && !force && clock.now() < this.#restUntil;
    const working: DnsBackend[] = [];
    let failed = false;
    for (const backend of [this.#resolved, resting ? undefined : this.#dnsmasq]) {
      try {
        await backend?.update(sources, global, force);
        if (backend) working.push(backend);
      } catch (error) {
        failed = true;
        const isExtra = backend === this.#resolved && mode !== 'systemd-resolved';
        if (isExtra) this.#context.log('debug', 'DNS', messageOf(error));
        else this.#warn(`${messageOf(error)}; until ${mode} works, resolv.conf names the servers themselves`);
      }
    }

    this.#failures = failed ? this.#failures + 1 : 0;
    const retryAt = resting ? this.#restUntil : clock.now() + (RETRY_DELAYS[this.#failures - 1] ?? Infinity);
    if (retryAt < Infinity) this.#cancelRetry = clock.at(retryAt, this.#again);
    const main = mode === 'systemd-resolved' ? this.#resolved : this.#dnsmasq;
    return working.find((backend) => backend === main)?.stubAddress;
  }

  /** systemd-resolved keeps what it was told, as the addresses stay too. Nobody would look after dnsmasq. */
  async stop(): Promise<void> {
    this.#cancelRetry?.();
    await this.#dnsmasq?.withdraw();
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
