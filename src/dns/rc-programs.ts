import type { Host } from '../platform-api.ts';
import { runHelper } from './backend.ts';
import { formatResolvConf, type ResolvConf } from './resolv-conf.ts';

/**
 * The stock configurations of resolvconf and netconfig know this name. Sharing it with NetworkManager also means that
 * whichever of us takes over replaces the other's record.
 */
const RECORD = 'NetworkManager';

export async function sendToResolvconf(host: Host, program: string, conf: ResolvConf): Promise<void> {
  // An empty record does what -d does, which in openresolv fails where there is no record yet.
  await runHelper(host, program, ['-a', RECORD], formatResolvConf(conf));
}

/** netconfig reads these lines as shell; no checked address or domain can hold a quote. */
export async function sendToNetconfig(host: Host, program: string, conf: ResolvConf): Promise<void> {
  const values = { INTERFACE: RECORD, DNSSEARCH: conf.searches.join(' '), DNSSERVERS: conf.nameServers.join(' ') };
  const input = Object.entries(values).map(([key, value]) => `${key}='${value}'\n`);
  await runHelper(host, program, ['modify', '--service', RECORD], input.join(''));
}
