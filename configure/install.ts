// The commands `install` and `uninstall`. docs/install.md describes them.
import { version } from '../package.json';
import { UsageError } from '../src/base/errors.ts';
import type { Files } from '../src/base/files.ts';
import { parseCommandLine } from '../src/cli/command-line.ts';
import type { Program } from '../src/cli/options.ts';
import { directoryOf, realPath } from '../src/config/paths.ts';
import {
  DRACUT,
  DRACUT_MODULE,
  INTEGRATION_NAMES,
  INTEGRATIONS,
  type Integration,
  integrationNamed,
  UNITS,
} from './integration/catalog.ts';
import { type Copy, copiesOf, fillIn, isForeign, type References, referencesOf } from './integration/copies.ts';
import { DRACUT_SWITCH, filesNamingModule, NO_PACKAGE, switchText } from './integration/dracut.ts';
import { linksTo, nextBootWarning } from './integration/next-boot.ts';

export interface InstallContext {
  readonly files: Files;
  /** The runner's bundle or native program, or a link to it. */
  readonly program: string;
  /** The Node.js that runs it. The native program has none. */
  readonly node?: string;
  /** `$DESTDIR`, made absolute. */
  readonly destdir?: string;
  print(line: string): void;
}

const WHAT = { name: 'what', describe: `Any of ${INTEGRATION_NAMES.join(', ')}`, many: true } as const;
const EPILOGUE = 'With DESTDIR set, the files are under that folder.';

export const INSTALL = {
  name: 'nm-configure install',
  describe: 'Copies an integration into place. It starts and rebuilds nothing.',
  version,
  options: {
    enable: { type: 'flag', describe: 'With dracut: put the module into every image from now on' },
    add: { type: 'list', describe: 'With --enable: a further dracut module for every image, such as nfs' },
    refresh: { type: 'flag', describe: 'Bring what is already installed from this package up to date' },
    node: {
      type: 'text',
      describe: 'The Node.js that images and units will use',
      defaultDescription: 'none if the package has the native program, else this one',
    },
  },
  positionals: [WHAT],
  epilogue: EPILOGUE,
} as const satisfies Program;

export const UNINSTALL = {
  name: 'nm-configure uninstall',
  describe: 'Removes what install copied or enabled. It stops and rebuilds nothing.',
  version,
  options: { own: { type: 'flag', describe: 'Leave what was installed from another copy of the package' } },
  positionals: [{ ...WHAT, required: true }],
  epilogue: EPILOGUE,
} as const satisfies Program;

/** Release 0.1.0 of the Debian package wrote this path wherever no Node.js was named. */
const SYSTEM_NODE = '/usr/bin/node';

/** The package from which the running program comes, and the tree that it installs into. */
interface Installation extends InstallContext {
  readonly home: string;
  /** Empty, or `$DESTDIR`. */
  readonly root: string;
}

function installationOf(context: InstallContext): Installation {
  const { files, program, destdir } = context;
  const home = directoryOf(directoryOf(realPath(files, program)).replace(/\/dist\/native$/, '/dist'));
  return { ...context, home, root: realPath(files, destdir ?? '/').replace(/\/$/, '') };
}

const withoutRoot = (path: string, root: string): string =>
  path.startsWith(`${root}/`) ? path.slice(root.length) : path;

/** The path as the finished system will see it. It stands between double quotes, in shell scripts and in units. */
function finalPath(path: string, root: string): string {
  const final = withoutRoot(path, root);
  if (/^\/[^"'`\\$%\p{Cc}]*$/u.test(final)) return final;
  throw new UsageError(`cannot refer to ${final}; use an absolute path without quotes, backslashes, $ or %`);
}

function requireCopies(integration: Integration, { files, home, root }: Installation): Copy[] {
  const copies = copiesOf(files, integration, home, root);
  if (copies.length > 0) return copies;
  throw new UsageError(`${home} lacks the files for ${integration.name}; run the nm-configure of a complete package`);
}

const isOwn = (integration: Integration, { files, home, root }: Installation): boolean =>
  referencesOf(files, integration, root)?.home === withoutRoot(home, root);

const hasNative = ({ program }: Integration, { files, home }: Installation): boolean =>
  files.stat(`${home}/dist/native/${program}`) !== undefined;

/** An upgrade from 0.1.0 without the daemon's own package leaves its command on the PATH, running on Node.js. */
function nodeOfUpgradedDaemon({ files, home }: Installation): string | undefined {
  const command = realPath(files, `${home}/../../bin/nm-configure-daemon`);
  return command === `${home}/dist/nm-daemon` ? SYSTEM_NODE : undefined;
}

function newReferences(integration: Integration, installation: Installation, chosenNode?: string): References {
  const { files, root } = installation;
  const home = finalPath(installation.home, root);
  if (chosenNode === undefined && hasNative(integration, installation)) return { home };
  const given = chosenNode ?? installation.node ?? nodeOfUpgradedDaemon(installation);
  if (given === undefined) {
    throw new UsageError(`${home}/dist/native has no ${integration.program}; install the package nm-configure-daemon`);
  }
  const node = finalPath(given, root);
  if (root === '' && files.stat(node)?.kind !== 'file') {
    throw new UsageError(`--node: ${node} is not a file; give the path of a Node.js binary`);
  }
  if (!files.stat(`${installation.home}/dist/${integration.program}`)) {
    throw new UsageError(`--node: ${home} has no programs for Node.js; leave the option out, or use the npm package`);
  }
  return { home, node, isNodeChosen: chosenNode !== undefined };
}

/** A refresh moves to the native program, unless the administrator has chosen a Node.js that is still there. */
function refreshedReferences(integration: Integration, installation: Installation): References {
  const { files, root } = installation;
  const old = referencesOf(files, integration, root) ?? newReferences(integration, installation);
  if (old.node === undefined) return newReferences(integration, installation);
  const isThere = root !== '' || files.stat(old.node) !== undefined;
  if (!hasNative(integration, installation)) {
    return isThere || !installation.node ? old : newReferences(integration, installation);
  }
  return isThere && (old.isNodeChosen || old.node !== SYSTEM_NODE) ? old : { home: old.home };
}

function write({ files, print }: Installation, target: string, text: string): void {
  files.replace(target, text, text.startsWith('#!') ? 0o755 : 0o644);
  print(`installed ${target}`);
}

function remove({ files, print }: Installation, path: string): void {
  files.remove(path);
  print(`removed ${path}`);
}

/** The folder is ours alone, and may hold files of an earlier release. */
const moduleFiles = ({ files, root }: Installation): string[] =>
  files.list(root + DRACUT_MODULE).map((name) => `${root}${DRACUT_MODULE}/${name}`);

function adviceAfter(integration: Integration, { files, root }: Installation): string[] {
  if (integration !== DRACUT) return [`next: ${integration.next}`];
  if (filesNamingModule(files, root).length > 0) return ['next: dracut --force'];
  return [
    `next: ${integration.next}`,
    "That is for one image. To keep the module when the initrd is rebuilt, run 'nm-configure install dracut --enable'.",
  ];
}

export async function install(args: readonly string[], context: InstallContext): Promise<void> {
  const invocation = await parseCommandLine(INSTALL, args);
  if (!invocation) return;
  const { options, positionals } = invocation;
  const installation = installationOf(context);
  const { files, print, root } = installation;
  const named = [...new Set(positionals)].map(integrationNamed);
  if (named.length === 0 && !options.refresh) {
    throw new UsageError(`name what to install: any of ${INTEGRATION_NAMES.join(', ')}`);
  }
  if (options.add && !options.enable) throw new UsageError('--add needs --enable');
  if (options.enable && (!named.includes(DRACUT) || options.refresh)) {
    throw new UsageError("--enable is for 'nm-configure install dracut'; enable a unit with systemctl");
  }
  if (options.refresh && options.node !== undefined) {
    throw new UsageError("--refresh keeps the Node.js in use; to change it, run 'nm-configure install WHAT --node'");
  }

  const integrations = options.refresh
    ? (named.length > 0 ? named : INTEGRATIONS).filter((integration) => isOwn(integration, installation))
    : named;
  const texts = new Map<string, string>();
  for (const integration of integrations) {
    const copies = requireCopies(integration, installation);
    const references = options.refresh
      ? refreshedReferences(integration, installation)
      : newReferences(integration, installation, options.node);
    for (const { target, template } of copies) texts.set(target, fillIn(template, references));
  }
  if (options.enable) texts.set(root + DRACUT_SWITCH, switchText(options.add ?? []));
  const foreign = [...texts.keys()].find((target) => isForeign(files, target));
  if (foreign) throw new UsageError(`${foreign} belongs to another program; remove that program first`);

  for (const [target, text] of texts) {
    if (!options.refresh || files.readText(target) !== text) write(installation, target, text);
  }
  if (integrations.includes(DRACUT)) {
    for (const path of moduleFiles(installation)) if (!texts.has(path)) remove(installation, path);
  }
  if (root !== '' || options.refresh) return;
  for (const line of named.flatMap((integration) => adviceAfter(integration, installation))) print(line);
}

/**
 * dracut fails on a module that it cannot find, and the next kernel would get no initrd. The administrator's files
 * are not ours to edit, so a module that only warns stays for as long as one of them names it.
 */
function leavePlaceholder(installation: Installation, naming: readonly string[]): void {
  const { files, print, root } = installation;
  const target = root + DRACUT.mainFile;
  const template = requireCopies(DRACUT, installation).find((copy) => copy.target === target)?.template ?? '';
  files.replace(target, fillIn(template, { home: NO_PACKAGE }), 0o755);
  print(`WARNING: the dracut module nm-configure is still named in ${naming.join(' and ')}.`);
  print(`An empty module stays in ${root}${DRACUT_MODULE}, so that dracut does not fail.`);
  print('Take the name out of the configuration, then delete that folder.');
}

export async function uninstall(args: readonly string[], context: InstallContext): Promise<void> {
  const invocation = await parseCommandLine(UNINSTALL, args);
  if (!invocation) return;
  const installation = installationOf(context);
  const { files, print, root } = installation;
  const integrations = [...new Set(invocation.positionals)]
    .map(integrationNamed)
    .filter((integration) => !invocation.options.own || isOwn(integration, installation));
  const hasModule = integrations.includes(DRACUT) && moduleFiles(installation).length > 0;
  const wasInImages = integrations.some(
    ({ name, mainFile }) =>
      files.stat(root + mainFile) &&
      (name === 'initramfs-tools' || (name === 'dracut' && filesNamingModule(files, root).length > 0)),
  );
  const installed = integrations
    .flatMap((integration) =>
      integration === DRACUT
        ? [root + DRACUT_SWITCH, ...moduleFiles(installation)]
        : requireCopies(integration, installation).map(({ target }) => target),
    )
    .filter((path) => files.stat(path) && (path.startsWith(root + DRACUT_MODULE) || !isForeign(files, path)));
  const units = installed.filter((path) => path.startsWith(`${root}${UNITS}/`));
  const links = units.flatMap((path) => linksTo(files, path.slice(`${root}${UNITS}/`.length), root));

  for (const path of [...links, ...installed]) remove(installation, path);
  if (installed.length === 0) print('nothing to remove');
  const naming = hasModule ? filesNamingModule(files, root) : [];
  if (naming.length > 0) leavePlaceholder(installation, naming);
  else if (integrations.includes(DRACUT)) files.removeIfEmpty(root + DRACUT_MODULE);
  if (wasInImages) {
    print(
      'The initrds that exist keep nm-configure until they are rebuilt. If this machine needs the network to boot,',
    );
    print('see that the next one has another way to bring it up.');
  }
  if (links.length > 0) for (const line of nextBootWarning(files, root)) print(line);
}
