import { bytesOf, concatBytes, fromUtf8 } from '../base/bytes.ts';
import type { ReadOnlyFiles } from '../base/files.ts';
import { readOptional } from '../base/files.ts';
import * as bpf from './sockets/bpf.ts';
import { AF_NETLINK, growReceiveBuffer, SOCK_RAW, Socket } from './sockets/socket.ts';

const NETLINK_KOBJECT_UEVENT = 15;
const KERNEL_GROUP = 1;
const UDEV_GROUP = 2;
/** Where libudev's header holds the MurmurHash2 of the subsystem, and that of "net". */
const SUBSYSTEM_HASH_OFFSET = 24;
const NET_HASH = 0xa74d3cc8;

export interface UdevRecord {
  readonly initialized: boolean;
  readonly properties: Readonly<Record<string, string>>;
}

/** A udev in another network namespace, whose /run we merely share, never sees our links: we must not wait for it. */
export function isUdevRunning(files: ReadOnlyFiles): boolean {
  if (!files.stat('/run/udev/control')) return false;
  return (readOptional(files, '/proc/net/netlink') ?? '').split('\n').some((line) => {
    const [, protocol, , groups = ''] = line.split(/ +/);
    return Number(protocol) === NETLINK_KOBJECT_UEVENT && (Number.parseInt(groups, 16) & KERNEL_GROUP) !== 0;
  });
}

export function readUdevRecord(files: ReadOnlyFiles, index: number): UdevRecord {
  const text = readOptional(files, `/run/udev/data/n${index}`);
  const properties: Record<string, string> = Object.fromEntries(
    Array.from((text ?? '').matchAll(/^E:([^=\n]+)=(.*)$/gm), ([, name, value]) => [name, value]),
  );
  const busy = properties.ID_RENAMING === '1' || properties.ID_PROCESSING === '1';
  return { initialized: text !== undefined && !busy, properties };
}

/** An event only prompts a look at udev's files, so who sent it does not matter. With no index, events were lost. */
export function watchUdev(changed: (index?: number) => void): void {
  new Socket("a socket for udev's events", [AF_NETLINK, SOCK_RAW, NETLINK_KOBJECT_UEVENT], (socket) => {
    const filter = [bpf.loadWord(SUBSYSTEM_HASH_OFFSET), bpf.ifEqual(NET_HASH, bpf.ACCEPT), bpf.DROP];
    bpf.attachFilter(socket.descriptor, filter);
    growReceiveBuffer(socket.descriptor, 1 << 20);
    socket.bind(concatBytes([bytesOf(Uint16Array.of(AF_NETLINK, 0)), bytesOf(Uint32Array.of(0, UDEV_GROUP))]));
    socket.listen(
      ({ data }) => {
        const [, index] = /\0IFINDEX=(\d+)/.exec(fromUtf8(data)) ?? [];
        if (index !== undefined) changed(Number(index));
      },
      changed,
      false,
    );
  });
}
