import type { Host } from '../platform-api.ts';
import { runHelper } from './backend.ts';
import { formatResolvConf, type ResolvConf } from './resolv-conf.ts';

/** Their stock configurations rank this name, and a record under it is replaced when either of us takes over. */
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
