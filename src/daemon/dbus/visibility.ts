import type { ReadOnlyFiles } from '../../base/files.ts';
import type { Profile } from '../../profile/profile.ts';
import type { Call } from './bus/interface.ts';
import { settingsError } from './errors.ts';

export function namesOf(files: ReadOnlyFiles, uid: number): string[] {
  const accounts = (files.readText('/etc/passwd') ?? '').split('\n').map((line) => line.split(':'));
  return accounts.filter((fields) => fields[2] === String(uid)).map(([name = '']) => name);
}

/** A profile with `connection.permissions` is only for root and the users that it lists. */
export async function checkVisible(files: ReadOnlyFiles, { connection }: Profile, call: Call): Promise<void> {
  if (!connection.permissions) return;
  const uid = await call.uid();
  const names = namesOf(files, uid);
  const isListed = connection.permissions.some((item) => names.includes(/^user:([^:]+)/.exec(item)?.[1] ?? '\0'));
  if (uid !== 0 && !isListed)
    throw settingsError('PermissionDenied', `connection.permissions does not list the user ${uid}`);
}
