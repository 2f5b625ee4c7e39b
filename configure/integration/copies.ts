// The installed copies of the package's files: how they are filled in, and what can be read back from them.
import type { ReadOnlyFiles } from '../../src/base/files.ts';
import type { Integration } from './catalog.ts';

/** What a copy refers to, by the paths that the finished system sees. */
export interface References {
  readonly home: string;
  /** Absent where the native program is used. */
  readonly node?: string;
  /** The Node.js was named with `--node`, so a refresh keeps it. */
  readonly isNodeChosen?: boolean;
}

export interface Copy {
  readonly target: string;
  readonly template: string;
}

const NODE_CHOSEN = '# This Node.js was chosen with `nm-configure install --node`.\n';

export function filesUnder(files: ReadOnlyFiles, folder: string): string[] {
  return files.list(folder).flatMap((name) => {
    const path = `${folder}/${name}`;
    return files.stat(path)?.kind === 'directory' ? filesUnder(files, path).map((rest) => `${name}/${rest}`) : [name];
  });
}

/** The files of an integration in the package at `home`, each with its place under `root`. */
export function copiesOf(files: ReadOnlyFiles, { places }: Integration, home: string, root: string): Copy[] {
  const available = ['initrd', 'packaging'].flatMap((part) =>
    filesUnder(files, `${home}/${part}`).map((path) => `${part}/${path}`),
  );
  return places.flatMap(([pattern, folder]) =>
    available.flatMap((path) => {
      const [, name] = pattern.exec(path) ?? [];
      return name ? [{ target: `${root}${folder}/${name}`, template: files.readText(`${home}/${path}`) ?? '' }] : [];
    }),
  );
}

/** Without a Node.js, a unit runs the native program itself, and a script finds `@NODE@` empty. */
export function fillIn(template: string, { home, node, isNodeChosen }: References): string {
  const text = node ? template : template.replaceAll('"@NODE@" "@PACKAGE@/dist/', '"@PACKAGE@/dist/native/');
  const filled = text.replace(/@PACKAGE@|@NODE@/g, (key) => (key === '@NODE@' ? (node ?? '') : home));
  return isNodeChosen && template.includes('@NODE@') ? filled + NODE_CHOSEN : filled;
}

/** Reads back what an installed integration refers to, whichever release installed it. */
export function referencesOf(files: ReadOnlyFiles, { mainFile }: Integration, root: string): References | undefined {
  const text = files.readText(root + mainFile) ?? '';
  const unit = /^ExecStart=(?:"([^"]+)" )?"([^"]+)\/dist\/(?:native\/)?nm-[a-z]+"/m.exec(text);
  const home = unit?.[2] ?? /^ *\w*package=.*"(\/[^"]*)"$/m.exec(text)?.[1];
  const node = unit ? unit[1] : /NM_CONFIGURE_NODE:?-"([^"]+)"/.exec(text)?.[1];
  return home === undefined ? undefined : { home, node, isNodeChosen: text.includes(NODE_CHOSEN) };
}

/** Every file that we install names the project, which tells it from one of NetworkManager's with the same name. */
export const isForeign = (files: ReadOnlyFiles, path: string): boolean =>
  files.readText(path)?.includes('nm-configure') === false;
