import { seconds } from '../src/base/time.ts';
import { formatKeyfile, type Pair } from '../src/keyfile/format.ts';
import type { Options } from './arguments/options.ts';

export interface ConfigurationFile {
  readonly name: string;
  readonly text: string;
}

type Section = readonly [name: string, pairs: readonly Pair[]];

const DEFAULT_CARRIER_TIMEOUT = seconds(10);

/** The files for conf.d. */
export function configurationFiles(options: Options): ConfigurationFile[] {
  const { carrierTimeout, globalNameServers, resolveMode, dnsBackend } = options;
  const files = new Map<string, Section[]>();

  const wait: Pair = ['carrier-wait-timeout', String(carrierTimeout ?? DEFAULT_CARRIER_TIMEOUT)];
  const carrier: Section[] = [['device-15-carrier-timeout', [['match-device', '*'], wait]]];
  // Files in /run survive switch-root. The default timeout is limited to the initrd, and only one that the user set
  // applies afterwards too.
  if (carrierTimeout === undefined) carrier.push(['.config', [['enable', 'env:initrd']]]);
  files.set('15-carrier-timeout.conf', carrier);

  if (globalNameServers.length > 0 || resolveMode !== undefined) {
    const dns: Section[] = [['global-dns', resolveMode === undefined ? [] : [['resolve-mode', resolveMode]]]];
    if (globalNameServers.length > 0) dns.push(['global-dns-domain-*', [['servers', globalNameServers.join(',')]]]);
    files.set('16-global-dns.conf', dns);
  }
  if (dnsBackend !== undefined) files.set('16-dns-backend.conf', [['main', [['dns', dnsBackend]]]]);
  return Array.from(files, ([name, sections]) => ({ name, text: formatKeyfile(sections) }));
}
