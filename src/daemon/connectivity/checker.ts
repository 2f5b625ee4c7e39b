import { type Cancel, type Clock, type Duration, formatDuration, seconds } from '../../base/time.ts';
import type { ConnectivitySettings } from '../../config/config.ts';
import { type Family, familyOf, type Ip } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import { bodyBytesFor, type FetchPage, hostOf, judgePage, type Verdict } from './request.ts';

export type CheckSettings = ConnectivitySettings & { readonly uri: string };

export interface CheckerOptions {
  readonly clock: Clock;
  readonly resolve: (host: string) => Promise<readonly Ip[]>;
  readonly fetchPage: FetchPage;
  readonly link: () => Link;
  readonly family: Family;
  readonly settings: CheckSettings;
  readonly report: (verdict: Verdict) => void;
}

const FIRST_RETRY = seconds(1);

/** Checks one family of one link: every `interval` while all is well, else after 1 s, 2 s, 4 s and so on up to it. */
export class Checker {
  readonly #options: CheckerOptions;
  #retry: Duration = FIRST_RETRY;
  #cancel: Cancel = () => {};
  #waiting: (() => void)[] = [];

  constructor(options: CheckerOptions) {
    this.#options = options;
    this.#start();
  }

  /** Resolves after a check that began no earlier than this call, or once stopped. */
  checkNow(): Promise<void> {
    this.#cancel();
    this.#retry = FIRST_RETRY;
    this.#start();
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  stop(): void {
    this.#cancel();
    for (const resolve of this.#waiting.splice(0)) resolve();
  }

  #start(): void {
    const { clock, resolve, fetchPage, link, family, settings } = this.#options;
    const { uri, timeout, response } = settings;
    const fail = (reason: string): void => this.#finish({ state: 'limited', reason });
    const cancels = [clock.at(clock.now() + timeout, () => fail(`no answer came in ${formatDuration(timeout)}`))];
    this.#cancel = () => {
      for (const cancel of cancels.splice(0)) cancel();
    };
    void resolve(hostOf(uri)).then((found) => {
      if (cancels.length === 0) return;
      const addresses = found.filter((address) => familyOf(address) === family);
      if (addresses.length === 0) return fail(`no IPv${family} address was found for ${hostOf(uri)}`);
      cancels.push(
        fetchPage({ uri, link: link(), addresses, bodyBytes: bodyBytesFor(response) }, (outcome) =>
          outcome instanceof Error ? fail(outcome.message) : this.#finish(judgePage(outcome, response)),
        ),
      );
    });
  }

  #finish(verdict: Verdict): void {
    const { clock, settings, report } = this.#options;
    this.stop();
    const isFull = verdict.state === 'full';
    const delay = isFull ? settings.interval : Math.min(this.#retry, settings.interval);
    this.#retry = isFull ? FIRST_RETRY : 2 * delay;
    this.#cancel = clock.at(clock.now() + delay, () => this.#start());
    report(verdict);
  }
}
