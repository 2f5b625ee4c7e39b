import { sha256 } from '@noble/hashes/sha2';
import { concatBytes, fromHex, fromUtf8, toHex, toUtf8 } from '../base/bytes.ts';
import { SystemError } from '../base/errors.ts';
import { once } from '../base/once.ts';
import type { Platform } from '../platform-api.ts';
import type { Profile } from '../profile/profile.ts';
import { toBase64 } from './encoding.ts';

const STORED_KEY = '/var/lib/NetworkManager/secret_key';
const BOOT_KEY = '/run/NetworkManager/nm-configure.secret_key';
const KEY_V2 = 'nm-v2:';
const SHORTEST_KEY = 16;

export type HostPlatform = Pick<Platform, 'files' | 'random' | 'clock'>;

export interface HostKey {
  readonly bytes: Uint8Array;
  /** When the key was made, in seconds since 1970. */
  readonly created: number;
}

function readMachineId({ files, clock }: HostPlatform): Uint8Array | undefined {
  const path = ['/etc/machine-id', '/var/lib/dbus/machine-id'].find((candidate) => files.stat(candidate));
  if (path === undefined) return undefined;
  const text = files.readText(path)?.trim() ?? '';
  if (!/^[0-9a-f]{32}$/i.test(text) || /^0+$/.test(text)) return undefined;
  // In an image built for any host, systemd makes up a new id on every boot. The clock may be a second off.
  const booted = clock.wallClock() - clock.now() - 1000;
  const madeUp = files.stat('/etc/initrd-release') && (files.stat(path)?.modified ?? 0) >= booted;
  return madeUp ? undefined : fromHex(text);
}

function readKeyFile({ files }: HostPlatform, path: string): HostKey | undefined {
  const bytes = files.read(path);
  if (!bytes || bytes.length < SHORTEST_KEY) return undefined;
  return { bytes, created: Math.floor((files.stat(path)?.modified ?? 0) / 1000) };
}

function writeKeyFile(platform: HostPlatform, path: string, bytes: Uint8Array): HostKey | undefined {
  try {
    platform.files.replace(path, bytes, 0o600);
    return readKeyFile(platform, path);
  } catch (error) {
    // A read-only file system must not keep the host off the network.
    if (error instanceof SystemError) return undefined;
    throw error;
  }
}

function obtainKeyFile(platform: HostPlatform, persist: boolean): HostKey {
  const stored = readKeyFile(platform, STORED_KEY);
  if (stored) return stored;
  const ofThisBoot = readKeyFile(platform, BOOT_KEY);
  const bytes = ofThisBoot?.bytes ?? toUtf8(KEY_V2 + toBase64(platform.random.bytes(32)));
  return (
    (persist ? writeKeyFile(platform, STORED_KEY, bytes) : undefined) ??
    ofThisBoot ??
    writeKeyFile(platform, BOOT_KEY, bytes) ?? { bytes, created: Math.floor(platform.clock.wallClock() / 1000) }
  );
}

/** What tells this host from others. Each part is read on first use. */
export class HostSecrets {
  readonly #randomIds = new WeakMap<Profile, string>();

  constructor(
    readonly platform: HostPlatform,
    private readonly persist: boolean,
  ) {}

  /** This gives undefined if the host has none of its own. */
  readonly machineId = once(() => readMachineId(this.platform));
  readonly bootId = once(() => this.platform.files.readText('/proc/sys/kernel/random/boot_id')?.trim() ?? '');
  readonly key = once((): HostKey => {
    const { bytes, created } = obtainKeyFile(this.platform, this.persist);
    const isV2 = bytes.length >= KEY_V2.length + 32 && fromUtf8(bytes.subarray(0, KEY_V2.length)) === KEY_V2;
    if (!isV2) return { bytes, created };
    // Mixing in the machine id keeps clones of one disk image apart.
    const machine = toUtf8(toHex(this.machineId() ?? new Uint8Array()));
    return { bytes: sha256(concatBytes([toUtf8(`${bytes.length} `), bytes, machine])), created };
  });

  /** A random stable-id lasts as long as the profile object that an activation holds. */
  randomId(profile: Profile): string {
    const id = this.#randomIds.get(profile) ?? toBase64(this.platform.random.bytes(15));
    this.#randomIds.set(profile, id);
    return id;
  }
}
