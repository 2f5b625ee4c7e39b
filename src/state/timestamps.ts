import type { ReadOnlyFiles } from '../base/files.ts';
import { parseKeyfile } from '../keyfile/parse.ts';
import { isUuid } from '../profile/uuid.ts';
import { LIB_DIRECTORY } from './paths.ts';

export const TIMESTAMPS_PATH = `${LIB_DIRECTORY}/timestamps`;

/** By UUID: when the profile was last active, in seconds since 1970. Whatever is damaged reads as absent. */
export function readTimestamps(files: ReadOnlyFiles): Map<string, number> {
  try {
    const entries = parseKeyfile(files.readText(TIMESTAMPS_PATH) ?? '').sections.get('timestamps')?.entries;
    const valid = [...(entries?.values() ?? [])].filter(({ key, value }) => isUuid(key) && /^\d{1,15}$/.test(value));
    return new Map(valid.map(({ key, value }) => [key, Number(value)]));
  } catch {
    return new Map();
  }
}
