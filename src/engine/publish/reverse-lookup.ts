import { type Instant, seconds } from '../../base/time.ts';
import { hostnameFrom } from '../../net/dns-name.ts';
import type { Ip } from '../../net/ip.ts';
import type { Platform } from '../../platform-api.ts';
import type { Context } from '../context.ts';

/** The name server may start after us, and a record may be added after the lease. */
const RETRY_DELAY = { first: seconds(1), longest: seconds(3600) };
const QUERY_TIMEOUT = seconds(30);

/** systemd-resolved makes up an answer for the machine's own addresses, unless it is asked not to. */
async function nameOf({ files, host, sockets }: Platform, address: Ip): Promise<string | undefined> {
  const resolvectl = files.stat('/run/systemd/resolve') && host.findProgram('resolvectl');
  if (!resolvectl) return sockets.reverse(address);
  const args = ['query', '--synthesize=no', '--protocol=dns', '--legend=no', address];
  const { exitCode, output } = await host.run(resolvectl, args, { timeout: QUERY_TIMEOUT });
  if (exitCode === 0) return /^\S+: (\S+)/m.exec(output)?.[1];
  const isOnlyResolver = /^nameserver\s+127\.0\.0\.53\s*$/m.test(files.readText('/etc/resolv.conf') ?? '');
  return isOnlyResolver || output.includes('not found') ? undefined : sockets.reverse(address);
}

export interface ReverseLookupOptions {
  /** The name is taken from the first of these that has one. */
  readonly addresses: readonly Ip[];
  /** Resolves once the resolver knows the current name servers. */
  dnsSettled(): Promise<void>;
  /** Returns false for a name that is not to be used. */
  accept(name: string): boolean;
  found(name: string, address: Ip): void;
}

/** Asks DNS for the name of our addresses, at growing intervals until there is one. */
export class ReverseLookup {
  readonly #context: Context;
  readonly #options: ReverseLookupOptions;
  #dueAt: Instant = 0;
  #delay = RETRY_DELAY.first;

  constructor(context: Context, options: ReverseLookupOptions) {
    this.#context = context;
    this.#options = options;
  }

  tick(now: Instant): Instant {
    if (now < this.#dueAt) return this.#dueAt;
    this.#dueAt = Infinity;
    void this.#ask();
    return Infinity;
  }

  async #ask(): Promise<void> {
    const { platform, wake } = this.#context;
    const { addresses, dnsSettled, accept, found } = this.#options;
    await dnsSettled();
    for (const address of addresses) {
      const answer = await nameOf(platform, address).catch(() => undefined);
      const name = answer === address ? undefined : hostnameFrom(answer);
      if (name !== undefined && accept(name)) return found(name, address);
    }
    this.#dueAt = platform.clock.now() + this.#delay;
    this.#delay = Math.min(2 * this.#delay, RETRY_DELAY.longest);
    wake();
  }
}
