import { formatDiagnostic } from '../../../src/base/diagnostic.ts';
import { writeProfile } from '../../../src/profile/write.ts';

/** Each profile as sorted `section.key=value` lines by its name, without the UUID; and the findings as lines. */
export function summary({ profiles, diagnostics }) {
  const keysOf = (profile): string[] => {
    let section = '';
    return writeProfile(profile)
      .split('\n')
      .flatMap((line) => {
        section = /^\[(.*)\]$/.exec(line)?.[1] ?? section;
        return line.includes('=') && !line.startsWith('uuid=') ? `${section}.${line}` : [];
      });
  };
  return {
    profiles: Object.fromEntries(profiles.map(({ profile }) => [profile.connection.id, keysOf(profile)])),
    findings: diagnostics.map(formatDiagnostic),
  };
}

/** The lines of `expected` that the profile lacks. */
export const lacking = (keys: string[] | undefined, expected: string): string[] =>
  expected
    .trim()
    .split(/\s*\n\s*/)
    .filter((line) => !keys?.includes(line));

/** A file as people and their editors save it. */
export const SAVED_AS = {
  'CRLF line ends': (text: string) => text.replaceAll('\n', '\r\n'),
  'a byte order mark': (text: string) => `\ufeff${text}`,
  'tabs before and blanks after': (text: string) => text.replace(/^ +/gm, '\t').replace(/$/gm, ' \t'),
  'no final newline': (text: string) => text.trimEnd(),
  'UTF-16': (text: string) => new Uint8Array(Buffer.from(`\ufeff${text}`, 'utf16le')),
};

export const savedAs = (files: Record<string, string>, save: (text: string) => string | Uint8Array) =>
  Object.fromEntries(Object.entries(files).map(([path, text]) => [path, save(text)]));
