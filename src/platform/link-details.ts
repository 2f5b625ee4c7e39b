import { bytesOf } from '../base/bytes.ts';
import { SystemError } from '../base/errors.ts';
import { baseName, type ReadOnlyFiles, readOptional } from '../base/files.ts';
import { once } from '../base/once.ts';
import type { Link, LinkDetails } from '../net/link.ts';
import { ethtool } from './device-control.ts';
import { textOf } from './netlink/message.ts';
import { readUdevRecord, type UdevRecord } from './udev.ts';

const ETHTOOL_GDRVINFO = 3;
const DRIVER_INFO_SIZE = 196;
const FIELD_SIZE = 32;
const WITHOUT_UDEV: UdevRecord = { initialized: true, properties: {} };

/** The driver's name and version and the firmware's version, where it tells them. */
function driverInfo(name: string): (string | undefined)[] {
  const info = new Uint8Array(DRIVER_INFO_SIZE);
  info.set(bytesOf(Uint32Array.of(ETHTOOL_GDRVINFO)));
  try {
    ethtool(name, info);
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
  }
  return [0, 1, 2].map((field) => textOf(info.subarray(4 + field * FIELD_SIZE).subarray(0, FIELD_SIZE)) || undefined);
}

/** The kernel links an s390 channel group to each of its subchannels, as `cdev0` to `cdev2`. */
function subchannelsOf(files: ReadOnlyFiles, name: string): string | undefined {
  try {
    const targets = [0, 1, 2].flatMap((at) => files.readLink(`/sys/class/net/${name}/device/cdev${at}`) ?? []);
    return targets.map(baseName).join() || undefined;
  } catch (error) {
    if (error instanceof SystemError) return undefined;
    throw error;
  }
}

/** Each part is read when first asked for: most boots need none of them. */
export function readDetails(files: ReadOnlyFiles, link: Link, withUdev: boolean): LinkDetails {
  // The result is kept in a WeakMap under `link`, and QuickJS never frees an entry whose value refers to its key.
  const { name, index, kind } = link;
  const uevent = once(() => readOptional(files, `/sys/class/net/${name}/uevent`) ?? '');
  const driver = once(() => driverInfo(name));
  const subchannels = once(() => subchannelsOf(files, name));
  const udev = once(() => (withUdev ? readUdevRecord(files, index) : WITHOUT_UDEV));
  return {
    get deviceType(): string | undefined {
      return /^DEVTYPE=(.*)$/m.exec(uevent())?.[1];
    },
    get driver(): string | undefined {
      return driver()[0] ?? udev().properties.ID_NET_DRIVER ?? kind;
    },
    get driverVersion(): string | undefined {
      return driver()[1];
    },
    get firmwareVersion(): string | undefined {
      return driver()[2];
    },
    get s390Subchannels(): string | undefined {
      return subchannels();
    },
    get initialized(): boolean {
      return udev().initialized;
    },
    get udev(): UdevRecord['properties'] {
      return udev().properties;
    },
  };
}
