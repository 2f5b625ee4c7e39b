import { HOST_IS_LITTLE_ENDIAN, viewOf } from '../base/bytes.ts';
import { linuxFiles } from './files.ts';
import { SYS, syscall } from './syscall.ts';

const AT_FDCWD = -100;
const STATX_INO = 0x100;
/** The size of `struct statx`, and offsets in it. */
const STATX_BYTES = 256;
const INODE_AT = 32;
const DEVICE_MAJOR_AT = 136;
const DEVICE_MINOR_AT = 140;

/** Whether a process holds a lock on the file. Only root may open our lock file, but anyone may read /proc/locks. */
export function isLocked(path: string): boolean {
  const status = new Uint8Array(STATX_BYTES);
  if (syscall(SYS.statx, AT_FDCWD, path, 0, STATX_INO, status) < 0) return false;
  const view = viewOf(status);
  const hex = (offset: number): string => view.getUint32(offset, HOST_IS_LITTLE_ENDIAN).toString(16).padStart(2, '0');
  const inode = view.getBigUint64(INODE_AT, HOST_IS_LITTLE_ENDIAN);
  try {
    return (
      linuxFiles.readText('/proc/locks')?.includes(` ${hex(DEVICE_MAJOR_AT)}:${hex(DEVICE_MINOR_AT)}:${inode} `) ??
      false
    );
  } catch {
    // A sandbox may hide the file.
    return false;
  }
}
