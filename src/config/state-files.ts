import { fromUtf8, toUtf8 } from '../base/bytes.ts';
import type { Diagnostic } from '../base/diagnostic.ts';
import { messageOf } from '../base/errors.ts';
import type { Files, ReadOnlyFiles } from '../base/files.ts';
import { formatKeyfile, type Pair } from '../keyfile/format.ts';
import { SectionReader } from './section-reader.ts';
import { asWarnings, type Report, readSections } from './sections.ts';

/** NetworkManager.state. The switch for mobile broadband is only kept, for when NetworkManager takes over. */
export interface ManagerState {
  readonly networkingEnabled: boolean;
  readonly wirelessEnabled: boolean;
  readonly wwanEnabled: boolean;
}

/** `path` is `config.source.stateFile`. What is missing or unreadable counts as enabled. */
export function readManagerState(
  files: ReadOnlyFiles,
  path: string,
): { readonly state: ManagerState; readonly diagnostics: readonly Diagnostic[] } {
  const diagnostics: Diagnostic[] = [];
  const report = asWarnings((diagnostic) => diagnostics.push(diagnostic));
  const main = new SectionReader(readSections(files, path, report) ?? new Map(), 'main', report);
  const state = {
    networkingEnabled: main.boolean('NetworkingEnabled') ?? true,
    wirelessEnabled: main.boolean('WirelessEnabled') ?? true,
    wwanEnabled: main.boolean('WWANEnabled') ?? true,
  };
  return { state, diagnostics };
}

export function writeManagerState(files: Files, path: string, state: ManagerState): void {
  const pairs: Pair[] = [
    ['NetworkingEnabled', String(state.networkingEnabled)],
    ['WirelessEnabled', String(state.wirelessEnabled)],
    ['WWANEnabled', String(state.wwanEnabled)],
  ];
  files.replace(path, formatKeyfile([['main', pairs]]));
}

/** no-auto-default.state has one device spec a line, with bytes outside printable ASCII in octal. */
const escapeLine = (spec: string): string =>
  Array.from(toUtf8(spec), (byte) => {
    if (byte === 0x5c) return '\\\\';
    return byte < 0x20 || byte > 0x7e ? `\\${byte.toString(8).padStart(3, '0')}` : String.fromCharCode(byte);
  }).join('');

const unescapeLine = (line: string): string =>
  line.replace(/\\\\|(?:\\[0-3][0-7]{2})+/g, (run) =>
    run === '\\\\' ? '\\' : fromUtf8(Uint8Array.from(run.slice(1).split('\\'), (octal) => Number.parseInt(octal, 8))),
  );

export function readNoAutoDefault(files: ReadOnlyFiles, path: string, report: Report): string[] {
  try {
    const specs = (files.readText(path) ?? '').split('\n').map((line) => unescapeLine(line.trim()));
    // The file names single devices; a pattern or an exception could only be damage.
    return specs.filter((spec) => /^(interface-name:=.|(mac:)?[\da-f]{1,2}:)/is.test(spec));
  } catch (error) {
    report({ severity: 'warning', file: path, message: messageOf(error), fix: 'make it readable, or remove it' });
    return [];
  }
}

export function writeNoAutoDefault(files: Files, path: string, specs: readonly string[]): void {
  files.replace(path, specs.map((spec) => `${escapeLine(spec)}\n`).join(''));
}
