// A run on a server keeps a copy of its profiles, so that `try` can go back to them after the files have been edited.
import { toUtf8 } from '../src/base/bytes.ts';
import { messageOf } from '../src/base/errors.ts';
import type { Files, ReadOnlyFiles } from '../src/base/files.ts';
import type { Log } from '../src/base/log.ts';
import type { ProfileEntry } from '../src/engine/api.ts';
import { readProfile } from '../src/profile/read.ts';
import { writeProfile } from '../src/profile/write.ts';
import { RUN_DIRECTORY } from '../src/state/paths.ts';

/** Both files hold secrets. */
export const APPLIED_PATH = `${RUN_DIRECTORY}/nm-configure-applied.json`;
export const BASELINE_PATH = `${RUN_DIRECTORY}/nm-configure-baseline.json`;
export const ROOT_ONLY = 0o600;

export interface ProfileCopy {
  readonly path?: string;
  readonly keyfile: string;
}

export const copyOf = ({ path, profile }: ProfileEntry): ProfileCopy => ({ path, keyfile: writeProfile(profile) });

export const entriesOf = (copies: readonly ProfileCopy[]): ProfileEntry[] =>
  copies.flatMap(({ path, keyfile }) => {
    const { profile } = readProfile(toUtf8(keyfile), path ?? APPLIED_PATH);
    return profile ? { profile, path } : [];
  });

/** `started` is that of the run's report, and ties the two files together. */
export function recordApplied(files: Files, log: Log, started: string, profiles: readonly ProfileEntry[]): void {
  try {
    files.replace(
      APPLIED_PATH,
      `${JSON.stringify({ format: 1, started, profiles: profiles.map(copyOf) })}\n`,
      ROOT_ONLY,
    );
  } catch (error) {
    // The report is in the same directory, and its failure is the one that the user hears of.
    log('debug', 'CORE', messageOf(error));
  }
}

/** A plain run makes the way back from a trial that was killed meaningless. */
export function forgetBaseline(files: Files, log: Log): void {
  try {
    files.remove(BASELINE_PATH);
  } catch (error) {
    log('debug', 'CORE', messageOf(error));
  }
}

/** The result is undefined if the copy is damaged, or if the report is from a run that kept none. */
export function readApplied(files: ReadOnlyFiles, started: string | undefined): ProfileEntry[] | undefined {
  try {
    const record = JSON.parse(files.readText(APPLIED_PATH) ?? 'null');
    return record.format === 1 && record.started === started ? entriesOf(record.profiles) : undefined;
  } catch {
    return undefined;
  }
}
