import type { Diagnostic } from '../base/diagnostic.ts';
import type { ReadOnlyFiles } from '../base/files.ts';
import { decodeText } from '../keyfile/decode.ts';
import { matchesGlob } from '../profile/glob.ts';
import { directoryOf, realPath } from './paths.ts';

export const INTERFACES_FILE = '/etc/network/interfaces';

const MAX_INCLUDE_DEPTH = 16;

/** A line of interfaces(5) that is no comment, joined with the lines that continue it. */
export interface InterfacesLine {
  readonly file: string;
  readonly line: number;
  readonly keyword: string;
  readonly words: readonly string[];
}

/** The paths that exist and fit a shell pattern, which may have wildcards in any part. */
function expand(files: ReadOnlyFiles, pattern: string): string[] {
  let paths = [''];
  for (const part of pattern.split('/').filter(Boolean)) {
    const fits = (name: string): boolean => (part.startsWith('.') || !name.startsWith('.')) && matchesGlob(part, name);
    const namesIn = (directory: string): string[] =>
      /[*?[]/.test(part) ? files.list(`${directory}/`).filter(fits) : [part];
    paths = paths.flatMap((directory) => namesIn(directory).map((name) => `${directory}/${name}`));
  }
  return paths;
}

function includedBy(files: ReadOnlyFiles, { file, keyword, words }: InterfacesLine): string[] {
  const paths = words.flatMap((word) => expand(files, word.startsWith('/') ? word : `${directoryOf(file)}/${word}`));
  if (keyword === 'source') return paths;
  // As with run-parts(8), a name with a dot in it is taken for a backup.
  return paths.flatMap((path) => files.list(path).flatMap((name) => (/^[\w-]+$/.test(name) ? `${path}/${name}` : [])));
}

function linesOf(text: string, file: string): InterfacesLine[] {
  const physical = text.split(/\r\n?|\n/).map((line) => line.trim());
  const lines: InterfacesLine[] = [];
  for (let at = 0; at < physical.length; at++) {
    const line = at + 1;
    let content = physical[at] ?? '';
    if (content.startsWith('#')) continue;
    while (content.endsWith('\\')) content = `${content.slice(0, -1)} ${physical[++at] ?? ''}`;
    const [keyword = '', ...words] = content.trim().split(/\s+/);
    if (keyword !== '') lines.push({ file, line, keyword, words });
  }
  return lines;
}

/** The lines of the file in order, with those of each file that it includes in the place of the `source` line. */
export function readInterfaces(
  files: ReadOnlyFiles,
  path: string,
  report: (diagnostic: Diagnostic) => void,
): InterfacesLine[] {
  const all: InterfacesLine[] = [];
  const seen = new Set<string>();
  const visit = (file: string, including: readonly string[], source?: InterfacesLine): void => {
    if (files.stat(file)?.kind !== 'file') return;
    const real = realPath(files, file);
    const refuse = (message: string, fix: string): void =>
      report({ severity: 'error', file: source?.file, line: source?.line, subject: source?.keyword, message, fix });
    const isTooDeep = including.length > MAX_INCLUDE_DEPTH;
    if (including.includes(real)) refuse(`${file} includes itself through this line`, 'narrow the pattern');
    else if (isTooDeep) refuse(`includes nest more than ${MAX_INCLUDE_DEPTH} deep`, `include ${file} from ${path}`);
    if (isTooDeep || seen.has(real)) return;
    seen.add(real);
    for (const line of linesOf(decodeText(files.read(file) ?? new Uint8Array()), file)) {
      if (!/^source(-dir(ectory)?)?$/.test(line.keyword)) all.push(line);
      else for (const included of includedBy(files, line)) visit(included, [...including, real], line);
    }
  };
  visit(path, []);
  return all;
}

/** The options whose words name the ports of a bridge or a bond, in the spellings of ifupdown and ifupdown2. */
export const PORTS_OPTION = /^(bridge[-_]ports|(bond[-_])?slaves|bond[-_]ports)$/;

/** The devices that interfaces(5) gives to ifupdown, and that Debian's NetworkManager therefore leaves alone. */
export function ifupdownDevices(files: ReadOnlyFiles, report: (diagnostic: Diagnostic) => void = () => {}): string[] {
  const devices = new Set<string>();
  for (const { keyword, words } of readInterfaces(files, INTERFACES_FILE, report)) {
    const named =
      keyword === 'iface' || keyword === 'mapping' ? words.slice(0, 1) : PORTS_OPTION.test(keyword) ? words : [];
    for (const name of named) devices.add(name);
  }
  return [...devices].filter((name) => !['lo', 'none', 'all', 'regex', 'noregex', 'glob'].includes(name));
}
