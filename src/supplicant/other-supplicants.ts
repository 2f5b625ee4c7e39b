import type { ReadOnlyFiles } from '../base/files.ts';
import type { Link } from '../net/link.ts';
import { CONTROL_DIRECTORY } from './paths.ts';

/** A process may end, or be closed to us, while it is looked at. */
function quietly<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}

/** The processes of our network namespace that have one of these names. */
function processesNamed(files: ReadOnlyFiles, names: readonly string[]): { pid: number; name: string }[] {
  const ownNamespace = quietly(() => files.readLink('/proc/self/ns/net'));
  return files.list('/proc').flatMap((entry) => {
    const name = Number(entry) > 0 ? quietly(() => files.readText(`/proc/${entry}/comm`))?.trim() : undefined;
    if (name === undefined || !names.includes(name)) return [];
    return quietly(() => files.readLink(`/proc/${entry}/ns/net`)) === ownNamespace ? { pid: Number(entry), name } : [];
  });
}

const argumentsOf = (files: ReadOnlyFiles, pid: number): string[] =>
  quietly(() => files.readText(`/proc/${pid}/cmdline`))?.split('\0') ?? [];

export type Driver = 'nl80211' | 'wired' | 'macsec_linux';

export interface OwnSupplicant {
  readonly pid: number;
  readonly driver: Driver;
  readonly bridge?: string;
}

/** A wpa_supplicant that an earlier process of ours started on the link. */
export function findOwnSupplicant(files: ReadOnlyFiles, link: Link): OwnSupplicant | undefined {
  for (const { pid } of processesNamed(files, ['wpa_supplicant'])) {
    const args = argumentsOf(files, pid);
    const option = (flag: string): string | undefined => args.find((arg) => arg.startsWith(flag))?.slice(flag.length);
    if (option('-C') === CONTROL_DIRECTORY && option('-i') === link.name)
      return { pid, driver: option('-D') as Driver, bridge: option('-b') };
  }
  return undefined;
}

/** The packet sockets that receive the link's EAPOL frames, as /proc/PID/fd shows them. */
function eapolSockets(files: ReadOnlyFiles, link: Link): string[] {
  return (files.readText('/proc/net/packet') ?? '').split('\n').flatMap((line) => {
    const [, , , protocol, index, , , , inode] = line.trim().split(/\s+/);
    // On a port of a bridge, wpa_supplicant listens for all protocols and filters.
    return Number(index) === link.index && (protocol === '888e' || protocol === '0003') ? `socket:[${inode}]` : [];
  });
}

/**
 * Describes another program's supplicant on the link. It is known by its socket, because one that is driven over D-Bus
 * has no link on its command line.
 */
export function findOtherSupplicant(files: ReadOnlyFiles, link: Link): string | undefined {
  const sockets = eapolSockets(files, link);
  if (sockets.length === 0) return undefined;
  const owner = processesNamed(files, ['wpa_supplicant', 'iwd', 'hostapd', 'xsupplicant']).find(({ pid }) =>
    quietly(() =>
      files.list(`/proc/${pid}/fd`).some((entry) => sockets.includes(files.readLink(`/proc/${pid}/fd/${entry}`) ?? '')),
    ),
  );
  return owner && `${owner.name} (process ${owner.pid})`;
}
