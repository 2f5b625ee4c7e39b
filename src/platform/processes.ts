import { system } from '#host';
import { fromUtf8 } from '../base/bytes.ts';
import type { Cancel } from '../base/time.ts';
import type { Processes } from '../dns/backend.ts';
import { checked, ESRCH } from './errno.ts';
import { linuxFiles } from './files.ts';
import { O_RDONLY } from './open-flags.ts';
import { SYS, syscall } from './syscall.ts';

const SIGNAL_NUMBERS = { SIGHUP: 1, SIGINT: 2, SIGUSR2: 12, SIGTERM: 15 } as const;
const STOCK_NAME = 'NetworkManager\n';

/** A process that has gone is no error. */
export function sendSignal(pid: number, name: keyof typeof SIGNAL_NUMBERS): void {
  const result = syscall(SYS.kill, pid, SIGNAL_NUMBERS[name]);
  if (result !== -ESRCH) checked(`send ${name} to process ${pid}`, result);
}

/** A pidfd becomes readable when its process ends, so nothing polls. Before Linux 5.3 the end goes unnoticed. */
function onExit(pid: number, callback: () => void): Cancel {
  const descriptor = syscall(SYS.pidfd_open, pid, 0);
  let isWanted = true;
  if (descriptor < 0) {
    if (descriptor === -ESRCH) system.nextTurn(() => isWanted && callback());
    return () => {
      isWanted = false;
    };
  }
  const cancel = (): void => {
    if (!isWanted) return;
    isWanted = false;
    watching.cancel();
    syscall(SYS.close, descriptor);
  };
  const watching = system.watch(descriptor, 'readable', () => {
    cancel();
    callback();
  });
  watching.hold(false);
  return cancel;
}

export const linuxProcesses: Processes = { signal: sendSignal, onExit };

/** A process that has ended, or that is not ours to look at, counts as another program. */
function isNetworkManager(pid: string, name: Uint8Array): boolean {
  const { open, read, close, readlink } = system.files;
  const descriptor = open(`/proc/${pid}/comm`, O_RDONLY, 0);
  if (descriptor < 0) return false;
  const size = read(descriptor, name);
  close(descriptor);
  if (size !== STOCK_NAME.length || fromUtf8(name.subarray(0, size)) !== STOCK_NAME) return false;
  const namespace = readlink(`/proc/${pid}/ns/net`);
  return typeof namespace === 'string' && namespace === readlink('/proc/self/ns/net');
}

/** In /proc/net/netlink, the port of a routing socket (protocol 0) that has joined a group. */
const EVENT_LISTENER = /^\w+ 0 +(\S+) +(?!0{8})\w/gm;

/** NetworkManager always listens to the kernel's link events. Where no other program does, it cannot be running. */
function hasOtherListeners(): boolean {
  const table = linuxFiles.readText('/proc/self/net/netlink');
  return table === undefined || [...table.matchAll(EVENT_LISTENER)].some(([, port]) => Number(port) !== system.pid());
}

/** The process id of a stock NetworkManager that runs in our network namespace. */
export function findNetworkManager(): number | undefined {
  // A large server has thousands of kernel threads, and reading all their names would take longer than DHCP.
  if (!hasOtherListeners()) return undefined;
  const names = system.files.readdir('/proc');
  if (typeof names === 'number') return undefined;
  const [own, buffer] = [system.pid(), new Uint8Array(32)];
  const found = names.find((name) => Number(name) > 0 && Number(name) !== own && isNetworkManager(name, buffer));
  return found === undefined ? undefined : Number(found);
}
