import type { ReadOnlyFiles } from '../base/files.ts';
import { readOptional } from '../base/files.ts';
import { type Ip, parseIp } from '../net/ip.ts';
import { LIB_DIRECTORY, RUN_DIRECTORY } from './paths.ts';

export const leasePath = (directory: string, uuid: string, name: string): string =>
  `${directory}/internal-${uuid}-${name}.lease`;

export const formatLease = (address: Ip): string =>
  `# The next DHCP client asks for this address.\nADDRESS=${address}\n`;

function addressIn(files: ReadOnlyFiles, path: string): Ip | undefined {
  return parseIp(/^ADDRESS=(\S+)/m.exec(readOptional(files, path) ?? '')?.[1] ?? '', 4);
}

/** The address last leased with this profile: during this boot, else during an earlier one. */
export const readLeasedAddress = (files: ReadOnlyFiles, uuid: string, name: string): Ip | undefined =>
  addressIn(files, leasePath(RUN_DIRECTORY, uuid, name)) ?? addressIn(files, leasePath(LIB_DIRECTORY, uuid, name));
