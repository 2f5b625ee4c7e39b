// The syntax of systemd.network(5) and systemd.netdev(5). Unlike in a keyfile, sections and keys may repeat.
import type { ReadOnlyFiles } from '../base/files.ts';
import { decodeText } from '../keyfile/decode.ts';
import { type Origin, type Report, reportLeftOut } from './conversion.ts';

export interface Setting extends Origin {
  readonly key: string;
  readonly value: string;
}

export interface UnitSection {
  readonly name: string;
  readonly origin: Origin;
  settings: Setting[];
}

/** The sections of the file, followed by those of its drop-ins. */
export function readUnit(files: ReadOnlyFiles, path: string, report: Report): UnitSection[] {
  const dropIns = files.list(`${path}.d`).flatMap((name) => (name.endsWith('.conf') ? `${path}.d/${name}` : []));
  const sections: UnitSection[] = [];
  for (const file of [path, ...dropIns]) {
    const lines = decodeText(files.read(file) ?? new Uint8Array()).split(/\r\n?|\n/);
    let section: UnitSection | undefined;
    for (let at = 0; at < lines.length; at++) {
      const line = at + 1;
      let text = lines[at]?.trim() ?? '';
      if (text === '' || /^[#;]/.test(text)) continue;
      while (text.endsWith('\\')) text = `${text.slice(0, -1)} ${lines[++at]?.trim() ?? ''}`;
      const [, name] = /^\[(\w+)\]$/.exec(text) ?? [];
      const [, key, value = ''] = /^(\w+)\s*=\s*(.*?)\s*$/.exec(text) ?? [];
      if (name !== undefined) {
        section = { name, origin: { file, line, subject: `[${name}]` }, settings: [] };
        sections.push(section);
      } else if (key === undefined || !section) {
        reportLeftOut(report, { file, line }, 'it is no setting in a section', 'write Key=value under a [Section]');
      } else if (value !== '') section.settings.push({ file, line, subject: key, key, value });
      else {
        // An empty value resets a list, which is how a drop-in replaces one.
        const owners = section.name === 'Network' || section.name === 'Match' ? sections : [section];
        for (const owner of owners.filter((each) => each.name === section?.name)) {
          owner.settings = owner.settings.filter((setting) => setting.key !== key);
        }
      }
    }
  }
  return sections;
}

export const settingsIn = (sections: readonly UnitSection[], name: string, key: string): Setting[] =>
  sections.flatMap((section) =>
    section.name === name ? section.settings.filter((setting) => setting.key === key) : [],
  );

/** Reads `1s`, `100ms` or a bare number of seconds, and gives it in `unit` milliseconds. Other text stays as it is. */
export function timeSpan(text: string, unit: number): string {
  const [, number, suffix = 's'] = /^(\d+(?:\.\d+)?)\s*(ms|s|sec|min)?$/.exec(text) ?? [];
  const milliseconds = Number(number) * (suffix === 'ms' ? 1 : suffix === 'min' ? 60_000 : 1000);
  return number === undefined ? text : String(Math.round(milliseconds / unit));
}
