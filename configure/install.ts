import { version } from '../package.json';
import { UsageError } from '../src/base/errors.ts';
import type { Files } from '../src/base/files.ts';
import { nearest } from '../src/base/text.ts';
import { parseCommandLine } from '../src/cli/command-line.ts';
import type { OptionTable, Program } from '../src/cli/options.ts';
import { directoryOf, realPath } from '../src/config/paths.ts';

export interface InstallContext {
  readonly files: Files;
  /** The runner's bundle, or a link to it. */
  readonly program: string;
  /** The Node.js that runs it. */
  readonly node: string;
  /** `$DESTDIR`, made absolute. */
  readonly destdir?: string;
  print(line: string): void;
}

interface Integration {
  /** Which of the package's files go to which folder. The first group is the name there. */
  readonly places: readonly (readonly [source: RegExp, folder: string])[];
  readonly next: string;
}

/** dracut-ng keeps 00-09 for other projects' modules, and ours must be checked before `network` picks a handler. */
const DRACUT_MODULE = '/usr/lib/dracut/modules.d/09nm-configure';
const UNITS = '/usr/lib/systemd/system';
const ENABLED_UNITS = '/etc/systemd/system';

const INTEGRATIONS: Readonly<Record<string, Integration>> = {
  dracut: {
    places: [[/^initrd\/dracut\/(.+)/, DRACUT_MODULE]],
    next: 'dracut --force --add nm-configure',
  },
  'initramfs-tools': {
    places: [[/^initrd\/initramfs-tools\/(.+)/, '/usr/share/initramfs-tools']],
    next: 'update-initramfs -u',
  },
  service: {
    places: [[/^packaging\/systemd\/(nm-configure\.service)$/, UNITS]],
    next: 'systemctl enable nm-configure.service',
  },
  daemon: {
    places: [
      [/^packaging\/systemd\/(?!nm-configure\.service$)(.+)/, UNITS],
      [/^packaging\/dbus\/(.+\.conf)$/, '/usr/share/dbus-1/system.d'],
      [/^packaging\/dbus\/(.+\.policy)$/, '/usr/share/polkit-1/actions'],
      [/^packaging\/dbus\/(.+\.rules)$/, '/usr/share/polkit-1/rules.d'],
    ],
    next: 'systemctl enable nm-configure-daemon.service',
  },
};

const CHOICES = Object.keys(INTEGRATIONS);

const programFor = <const Options extends OptionTable>(verb: string, describe: string, options: Options) =>
  ({
    name: `nm-configure ${verb}`,
    describe,
    version,
    options,
    positionals: [{ name: 'what', describe: `Any of ${CHOICES.join(', ')}`, required: true, many: true }],
    epilogue: 'With DESTDIR set, the files are under that folder.',
  }) satisfies Program;

const INSTALL = programFor('install', 'Copies an integration into place. It enables, starts and rebuilds nothing.', {
  node: { type: 'text', describe: 'The Node.js that images and units will use', defaultDescription: 'this one' },
});
const UNINSTALL = programFor('uninstall', 'Removes what install copied. It stops and rebuilds nothing.', {});

function integrationNamed(name: string): Integration {
  const integration = CHOICES.includes(name) ? INTEGRATIONS[name] : undefined;
  if (integration) return integration;
  const guess = nearest(name, CHOICES);
  throw new UsageError(
    `there is no integration '${name}'; ${guess ? `did you mean ${guess}?` : `name any of ${CHOICES.join(', ')}`}`,
  );
}

function filesUnder(files: Files, folder: string): string[] {
  return files.list(folder).flatMap((name) => {
    const path = `${folder}/${name}`;
    return files.stat(path)?.kind === 'directory' ? filesUnder(files, path).map((rest) => `${name}/${rest}`) : [name];
  });
}

const packageOf = ({ files, program }: InstallContext): string => directoryOf(directoryOf(realPath(files, program)));
const rootOf = ({ files, destdir }: InstallContext): string => realPath(files, destdir ?? '/').replace(/\/$/, '');

function copiesFor(names: readonly string[], context: InstallContext): { source: string; target: string }[] {
  const folder = packageOf(context);
  const available = ['initrd', 'packaging'].flatMap((part) =>
    filesUnder(context.files, `${folder}/${part}`).map((path) => `${part}/${path}`),
  );
  return [...new Set(names)].flatMap((name) => {
    const copies = integrationNamed(name).places.flatMap(([pattern, destination]) =>
      available.flatMap((path) => {
        const [, rest] = pattern.exec(path) ?? [];
        return rest ? [{ source: `${folder}/${path}`, target: `${rootOf(context)}${destination}/${rest}` }] : [];
      }),
    );
    if (copies.length > 0) return copies;
    throw new UsageError(`${folder} lacks the files for ${name}; run the nm-configure of a complete package`);
  });
}

/** Every file that we install names the project, which tells it from one of NetworkManager's with the same name. */
const isForeign = (files: Files, path: string): boolean => files.readText(path)?.includes('nm-configure') === false;

/** The path as the finished system will see it. It stands between double quotes, in shell scripts and in units. */
function finalPath(path: string, root: string): string {
  const final = path.startsWith(`${root}/`) ? path.slice(root.length) : path;
  if (/^\/[^"'`\\$%\p{Cc}]*$/u.test(final)) return final;
  throw new UsageError(`cannot refer to ${final}; use an absolute path without quotes, backslashes, $ or %`);
}

export async function install(args: readonly string[], context: InstallContext): Promise<void> {
  const invocation = await parseCommandLine(INSTALL, args);
  if (!invocation) return;
  const { files, print } = context;
  const root = rootOf(context);
  const copies = copiesFor(invocation.positionals, context);
  const paths = {
    '@PACKAGE@': finalPath(packageOf(context), root),
    '@NODE@': finalPath(invocation.options.node ?? context.node, root),
  };
  if (root === '' && files.stat(paths['@NODE@'])?.kind !== 'file') {
    throw new UsageError(`--node: ${paths['@NODE@']} is not a file; give the path of a Node.js binary`);
  }
  const foreign = copies.find(({ target }) => isForeign(files, target));
  if (foreign) throw new UsageError(`${foreign.target} belongs to another program; remove that program first`);

  for (const { source, target } of copies) {
    const text = (files.readText(source) ?? '').replace(/@PACKAGE@|@NODE@/g, (key) => paths[key as keyof typeof paths]);
    files.replace(target, text, text.startsWith('#!') ? 0o755 : 0o644);
    print(`installed ${target}`);
  }
  if (root === '') for (const name of new Set(invocation.positionals)) print(`next: ${integrationNamed(name).next}`);
}

/** The links that `systemctl enable` made for a unit, aliases among them. */
function linksTo(files: Files, unit: string, root: string): string[] {
  const folder = root + ENABLED_UNITS;
  const place = unit.slice(`${root}/usr`.length);
  return filesUnder(files, folder)
    .map((name) => `${folder}/${name}`)
    .filter((path) => files.readLink(path)?.endsWith(place));
}

export async function uninstall(args: readonly string[], context: InstallContext): Promise<void> {
  const invocation = await parseCommandLine(UNINSTALL, args);
  if (!invocation) return;
  const { files, print } = context;
  const root = rootOf(context);
  const installed = copiesFor(invocation.positionals, context)
    .map(({ target }) => target)
    .filter((path) => files.stat(path) && !isForeign(files, path));
  const links = installed.filter((path) => path.startsWith(root + UNITS)).flatMap((unit) => linksTo(files, unit, root));
  for (const path of [...links, ...installed]) {
    files.remove(path);
    print(`removed ${path}`);
  }
  if (invocation.positionals.includes('dracut')) files.removeIfEmpty(root + DRACUT_MODULE);
  if (installed.length === 0) print('nothing to remove');
}
