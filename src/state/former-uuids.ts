/** State that format version 1 wrote under a profile's former UUID. See `src/profile/former-uuids.ts`. */
import { messageOf, SystemError } from '../base/errors.ts';
import type { Files, ReadOnlyFiles } from '../base/files.ts';
import type { Log } from '../base/log.ts';
import type { Config } from '../config/config.ts';
import type { MayHaveFormerUuid } from '../profile/former-uuids.ts';
import { readDeviceState } from './device-state.ts';
import { formatLease, leasePath, readLeasedAddress } from './lease-file.ts';
import { LIB_DIRECTORY, RUN_DIRECTORY } from './paths.ts';

function namesIn(files: ReadOnlyFiles, directory: string): string[] {
  try {
    return files.list(directory);
  } catch (error) {
    if (error instanceof SystemError) return [];
    throw error;
  }
}

/** Whether a device's state file or an `allowed-connections` list names the UUID. */
export function isUuidInUse(files: ReadOnlyFiles, config: Config, uuid: string): boolean {
  const lists = Array.from(config.sections.values(), (keys) => keys.get('allowed-connections')?.value ?? '');
  if (lists.some((list) => list.toLowerCase().includes(uuid))) return true;
  return namesIn(files, `${RUN_DIRECTORY}/devices`).some((name) => readDeviceState(files, Number(name)).uuid === uuid);
}

/** Lets each profile ask for the address that it last leased under its former UUID. It writes only to /run. */
export function carryOverLeases(files: Files, log: Log, profiles: readonly MayHaveFormerUuid[]): void {
  const renamed = profiles.filter(({ formerUuid }) => formerUuid !== undefined);
  if (renamed.length === 0) return;
  for (const file of [RUN_DIRECTORY, LIB_DIRECTORY].flatMap((directory) => namesIn(files, directory))) {
    const [, former = '', device = ''] = /^internal-(.{36})-(.+)\.lease$/.exec(file) ?? [];
    const uuid = renamed.find(({ formerUuid }) => formerUuid === former)?.profile.connection.uuid;
    if (uuid === undefined || readLeasedAddress(files, uuid, device) !== undefined) continue;
    const address = readLeasedAddress(files, former, device);
    try {
      if (address !== undefined) files.replace(leasePath(RUN_DIRECTORY, uuid, device), formatLease(address));
    } catch (error) {
      log('warning', 'CORE', `${messageOf(error)}; ${device} may get another address than ${address}`);
    }
  }
}
