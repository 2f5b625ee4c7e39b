import type { ReadOnlyFiles } from '../base/files.ts';
import { matchesGlob } from '../profile/glob.ts';
import { directoryOf } from './paths.ts';

export const INTERFACES_FILE = '/etc/network/interfaces';

function sourcedFiles(files: ReadOnlyFiles, from: string, keyword: string, argument: string): string[] {
  const path = argument.startsWith('/') ? argument : `${directoryOf(from)}/${argument}`;
  const directory = keyword === 'source' ? directoryOf(path) : path;
  const pattern = path.slice(path.lastIndexOf('/') + 1);
  const wanted = (name: string): boolean =>
    keyword === 'source' ? !name.startsWith('.') && matchesGlob(pattern, name) : /^[\w-]+$/.test(name);
  return files
    .list(directory)
    .filter(wanted)
    .map((name) => `${directory}/${name}`);
}

/** The devices that interfaces(5) gives to ifupdown, and that Debian's NetworkManager therefore leaves alone. */
export function ifupdownDevices(files: ReadOnlyFiles): string[] {
  const devices = new Set<string>();
  const paths = new Set([INTERFACES_FILE]);
  const seen = new Set<string>();
  // A set's iterator also visits what is added on the way.
  for (const path of paths) {
    const text = files.stat(path)?.kind === 'file' ? files.readText(path) : undefined;
    // By content, as a file can include itself under ever longer names.
    if (text === undefined || seen.has(text)) continue;
    seen.add(text);
    for (const line of text.replace(/\\\r?\n/g, ' ').split('\n')) {
      const [keyword = '', first, ...others] = line.trim().split(/\s+/);
      if (first === undefined) continue;
      if (keyword === 'iface' || keyword === 'mapping') devices.add(first);
      if (/^bridge[-_]ports$/.test(keyword)) for (const port of [first, ...others]) devices.add(port);
      if (/^source(-directory)?$/.test(keyword)) {
        for (const sourced of sourcedFiles(files, path, keyword, first)) paths.add(sourced);
      }
    }
  }
  return [...devices].filter((name) => !['lo', 'none', 'all', 'regex', 'noregex'].includes(name));
}
