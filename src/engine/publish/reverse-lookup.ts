import { seconds, sleep } from '../../base/time.ts';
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

/** Offers `accept` the name of each address in turn, at growing intervals until it takes one or none is wanted. */
export async function lookUpName(
  { platform, dns }: Context,
  addresses: readonly Ip[],
  accept: (name: string, address: Ip) => boolean,
  isWanted: () => boolean,
): Promise<void> {
  for (let delay = RETRY_DELAY.first; isWanted(); delay = Math.min(2 * delay, RETRY_DELAY.longest)) {
    await dns.settled();
    for (const address of addresses) {
      const answer = await nameOf(platform, address).catch(() => undefined);
      const name = answer === address ? undefined : hostnameFrom(answer);
      if (name !== undefined && accept(name, address)) return;
    }
    await sleep(platform.clock, delay);
  }
}
