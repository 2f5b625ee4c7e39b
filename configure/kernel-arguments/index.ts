// The command `arguments`. It changes nothing.
import { formatDiagnostic } from '../../src/base/diagnostic.ts';
import { UsageError } from '../../src/base/errors.ts';
import type { Log } from '../../src/base/log.ts';
import { printable } from '../../src/base/text.ts';
import type { ConfigOptions } from '../../src/config/load.ts';
import { isHostname } from '../../src/net/dns-name.ts';
import { parseIp } from '../../src/net/ip.ts';
import type { Platform } from '../../src/platform-api.ts';
import { readReport } from '../../src/state/report.ts';
import { dryRun } from '../inspect/dry-run.ts';
import { formatJson } from '../inspect/output.ts';
import { loadSetup } from '../inspect/setup.ts';
import { diagnosticShape, profileShape } from '../inspect/shapes.ts';
import { compose } from './compose.ts';
import { type NamedLink, type Placed, selectLinks } from './links.ts';
import { wayTo } from './way.ts';

export interface ArgumentsRequest {
  readonly to: string | undefined;
  readonly wanted: readonly string[];
  readonly json: boolean;
  readonly configOptions: ConfigOptions;
  readonly log: Log;
  absolutePath(path: string): string;
  print(text: string): void;
}

async function narrowed({ sockets }: Platform, links: readonly NamedLink[], host: string): Promise<NamedLink[]> {
  const address = parseIp(host.replace(/^\[(.*)\]$/, '$1'));
  const refusal = (problem: string): UsageError => new UsageError(`--to=${printable(host)}: ${problem}`);
  if (address === undefined && (!isHostname(host) || /^[\d.]+$/.test(host)))
    throw refusal('this is no address or host name; give one, without a port or a path');
  const addresses = address === undefined ? await sockets.resolve(host) : [address];
  if (addresses.length === 0) throw refusal('the name has no address; check it, or give the address');
  for (const each of addresses) {
    const way = wayTo(links, each, address === undefined);
    if (way) return way;
  }
  throw refusal(`no profile has a route to ${addresses.join(' or ')}; add a gateway or a route to one`);
}

/** Resolves to the exit status: 1 if a whole link had to be left out, or there is none. */
export async function printArguments(platform: Platform, request: ArgumentsRequest): Promise<number> {
  const { files, clock, kernel } = platform;
  const { to, configOptions, log, print } = request;
  const setup = loadSetup({ files, clock, configOptions });
  if (setup.configurationError) throw new UsageError(formatDiagnostic(setup.configurationError));
  if (!setup.seesAllProfiles) throw new UsageError('only root may read the profiles; run it as root');
  const { winners, contenders } = dryRun({ ...setup, enabled: true }, kernel, setup.profiles);
  const reports = readReport(files)?.devices ?? [];
  // A profile that goes to the first card with carrier is on the card where the last run left it, if on any.
  const contended = [...new Set(contenders.values())].map(
    (entry): Placed => [entry, reports.find(({ profile }) => profile.uuid === entry.profile.connection.uuid)?.name],
  );
  const placed = [...Array.from(winners, ([card, entry]): Placed => [entry, card.link.name]), ...contended];
  const isPath = (word: string): boolean => files.stat(word)?.kind === 'file' && /[/.]/.test(word);
  const wanted = request.wanted.map((word) => (isPath(word) ? request.absolutePath(word) : word));
  const unreadable = setup.fileDiagnostics.filter(({ severity }) => severity === 'error');
  // A broken file may be the reason why a profile or a route is not found.
  if (!request.json) for (const each of unreadable) log('error', 'SETTINGS', formatDiagnostic(each));

  const selected = selectLinks(placed, setup.profiles, reports, wanted);
  const links = to === undefined ? selected : await narrowed(platform, selected, to);
  const composed = compose(links);
  const { words } = composed;
  const found = [...composed.diagnostics];
  if (links.length === 0)
    found.push({ severity: 'error', message: 'no profile is for a device here', fix: 'store one, or name one' });
  if (request.json) {
    const pathOf = (uuid: string): string | undefined =>
      setup.profiles.find(({ profile }) => profile.connection.uuid === uuid)?.path;
    const profiles = links.map(({ profile: { connection } }) => profileShape(connection, pathOf(connection.uuid)));
    print(formatJson({ arguments: words, profiles, diagnostics: [...unreadable, ...found].map(diagnosticShape) }));
  } else {
    if (words.length > 0) print(`${printable(words.join(' '))}\n`);
    for (const each of found) log(each.severity, 'SETTINGS', formatDiagnostic(each));
  }
  return [...unreadable, ...found].some(({ severity }) => severity === 'error') ? 1 : 0;
}
