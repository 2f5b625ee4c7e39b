import { toUtf8 } from '../base/bytes.ts';
import { nodeFiles } from './files.ts';
import { checked, libc } from './libc.ts';
import { textOf } from './netlink/message.ts';

const HOST_NAME_MAX = 64;

export function hostname(): string {
  const name = new Uint8Array(HOST_NAME_MAX + 1);
  checked('read the host name', libc.gethostname(name, name.length));
  return textOf(name);
}

/** The call needs CAP_SYS_ADMIN, which our units drop. The file needs the machine's root, which a container lacks. */
export function setHostname(name: string): void {
  const bytes = toUtf8(name).subarray(0, HOST_NAME_MAX);
  if (libc.sethostname(bytes, bytes.length) < 0) nodeFiles.overwrite('/proc/sys/kernel/hostname', `${name}\n`);
}
