// The command `import`. It only reads the originals.
import { formatDiagnostic } from '../../src/base/diagnostic.ts';
import { UsageError } from '../../src/base/errors.ts';
import { baseName, type Files, type ReadOnlyFiles } from '../../src/base/files.ts';
import type { Log } from '../../src/base/log.ts';
import { printable } from '../../src/base/text.ts';
import type { Config } from '../../src/config/config.ts';
import { isIfcfgName } from '../../src/config/ifcfg.ts';
import { decodeText } from '../../src/keyfile/decode.ts';
import type { Kernel } from '../../src/platform-api.ts';
import { type ForeignProfile, loadProfiles, PROFILE_FOLDERS, saveProfile } from '../../src/profile/store.ts';
import { writeProfile } from '../../src/profile/write.ts';
import type { Converted } from '../../src/stores/conversion.ts';
import { convertIfcfg, ifcfgPaths } from '../../src/stores/ifcfg.ts';
import { convertIfupdown } from '../../src/stores/ifupdown.ts';
import { convertNetworkd } from '../../src/stores/networkd.ts';
import { joined, unlessUnreadable } from '../../src/stores/plugins.ts';
import { formatJson } from '../inspect/output.ts';
import { diagnosticShape } from '../inspect/shapes.ts';
import { convertRunning } from './running.ts';

export interface ImportRequest {
  /** Absolute ones. */
  readonly paths: readonly string[];
  readonly running: boolean;
  readonly write: boolean;
  readonly json: boolean;
  readonly config: Config;
  readonly files: Files;
  readonly log: Log;
  openKernel(): Promise<Kernel>;
  print(text: string): void;
}

const FORMATS = 'give /etc/network/interfaces, ifcfg-* files, .network and .netdev files, or a directory of them';

const isUnit = (path: string): boolean => /\.(network|netdev)$/.test(path);

function filesIn(files: ReadOnlyFiles, path: string): string[] {
  const kind = files.stat(path)?.kind;
  if (kind === undefined) throw new UsageError(`${path} does not exist; ${FORMATS}`);
  if (kind !== 'directory') return [path];
  const others = files.list(path).filter((name) => isUnit(name) || name === 'interfaces');
  const found = [...ifcfgPaths(files, path), ...others.map((name) => `${path}/${name}`)];
  if (found.length === 0) throw new UsageError(`${path} has no file that can be imported; ${FORMATS}`);
  return found;
}

/** An interfaces file may have any name, and is known by its keywords. */
function convertFile(files: ReadOnlyFiles, path: string): Converted {
  if (isIfcfgName(baseName(path))) return convertIfcfg(files, path, 'import');
  const text = decodeText(files.read(path) ?? new Uint8Array());
  if (/^\s*(iface|auto|allow-hotplug|source(-directory)?)\s/m.test(text))
    return convertIfupdown(files, path, { purpose: 'import' });
  throw new UsageError(`${path} is in no format that can be imported; ${FORMATS}`);
}

async function convert({ paths, running, files, openKernel }: ImportRequest): Promise<Converted> {
  if (running && paths.length > 0) throw new UsageError('--running takes no paths; import one or the other');
  if (running) return convertRunning(await openKernel(), files);
  if (paths.length === 0) throw new UsageError(`nothing to import; ${FORMATS}, or use --running`);
  const all = [...new Set(paths.flatMap((path) => filesIn(files, path)))];
  const units = all.filter(isUnit);
  return joined([
    ...all.filter((path) => !isUnit(path)).map((path) => unlessUnreadable(path, () => convertFile(files, path))),
    unlessUnreadable(units[0] ?? '', () => convertNetworkd(files, units)),
  ]);
}

/** Gives the new file's path for each profile, or undefined where a keyfile has that profile already. */
function store({ files, config, log }: ImportRequest, profiles: readonly ForeignProfile[]): (string | undefined)[] {
  const folders = { ...PROFILE_FOLDERS, etc: config.keyfile.path };
  if (folders.etc === '') throw new UsageError('no directory takes profiles; set path= in [keyfile]');
  const taken = new Map(
    loadProfiles(files, folders).profiles.map(({ profile, path }) => [profile.connection.uuid, path]),
  );
  return profiles.map(({ profile }) => {
    const { id, uuid } = profile.connection;
    const existing = taken.get(uuid);
    if (existing !== undefined) {
      log(
        'warning',
        'SETTINGS',
        `'${id}' is not stored, as ${existing} has its UUID; remove that file to import it again`,
      );
      return undefined;
    }
    const { path } = saveProfile(files, folders, profile, 'etc');
    taken.set(uuid, path);
    return path;
  });
}

/** Resolves to the exit status: 1 where a profile could not be made. A line that is left out is only a warning. */
export async function importProfiles(request: ImportRequest): Promise<number> {
  const { config, log, print } = request;
  const { profiles, diagnostics } = await convert(request);
  const stored = request.write ? store(request, profiles) : [];
  const results = profiles.map(({ profile, path }, at) => {
    const { id, uuid, type } = profile.connection;
    return {
      id,
      uuid,
      type,
      source: path || undefined,
      stored: stored[at],
      keyfile: writeProfile(profile, 'after-address'),
    };
  });
  if (request.json) {
    print(formatJson({ profiles: results, findings: diagnostics.map(diagnosticShape) }));
  } else {
    const heading = ({ id, source = 'the kernel', stored: path }: (typeof results)[number]): string =>
      printable(`# ${id}, from ${source}${path === undefined ? '' : `; stored as ${path}`}`);
    print(results.map((result) => `${heading(result)}\n${result.keyfile}`).join('\n'));
    for (const diagnostic of diagnostics) log(diagnostic.severity, 'SETTINGS', formatDiagnostic(diagnostic));
  }
  const kept = profiles
    .flatMap(({ profile }) => profile.connection['interface-name'] ?? [])
    .filter((name) => config.source.ifupdownDevices.has(name));
  if (request.write && kept.length > 0) {
    log('warning', 'SETTINGS', `ifupdown keeps ${kept.join(', ')} for now; take its stanzas out when you switch over`);
  }
  return diagnostics.some(({ severity }) => severity === 'error') ? 1 : 0;
}
