import { toUtf8 } from '../base/bytes.ts';
import { checked } from './errno.ts';
import { linuxFiles } from './files.ts';
import { textOf } from './netlink/message.ts';
import { SYS, syscall } from './syscall.ts';

const HOST_NAME_MAX = 64;
/** `struct utsname` has six fields of this size, and the host name is the second. */
const FIELD_SIZE = HOST_NAME_MAX + 1;

export function hostname(): string {
  const names = new Uint8Array(6 * FIELD_SIZE);
  checked('read the host name', syscall(SYS.uname, names));
  return textOf(names.subarray(FIELD_SIZE, 2 * FIELD_SIZE));
}

/** The call needs CAP_SYS_ADMIN, which our units drop. The file needs the machine's root, which a container lacks. */
export function setHostname(name: string): void {
  const bytes = toUtf8(name).subarray(0, HOST_NAME_MAX);
  if (syscall(SYS.sethostname, bytes, bytes.length) < 0) linuxFiles.overwrite('/proc/sys/kernel/hostname', `${name}\n`);
}
