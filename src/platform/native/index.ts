import { fromUtf8KeepingBom } from '../../base/bytes.ts';
import { checked } from '../errno.ts';
import type { ChildEvents, System } from '../system.ts';
import { architecture, c } from './bindings.ts';
import { occupyStandardStreams, silenceStandardStreams } from './descriptors.ts';
import { files, workingDirectory } from './files.ts';
import { forkWithPipe } from './fork.ts';
import { afterPromises, nextTurn, onIdle, runLoop, trackRejection, watch } from './loop.ts';
import { openNetlink } from './netlink.ts';
import { blockHandledSignals, onSignal } from './signals.ts';
import { SYS, syscall } from './syscall.ts';
import { after } from './timer.ts';

const SIGKILL = 9;

const textOf = (bytes: ArrayBuffer): string => fromUtf8KeepingBom(new Uint8Array(bytes));

let startedAs = '';
let parentDescriptor: number | undefined;

function start(main: (invokedAs: string, args: string[]) => void, failed: (error: unknown) => void): void {
  c.setEntry((...argv) => {
    const [name = '', ...args] = argv.map(textOf);
    startedAs = name;
    blockHandledSignals();
    occupyStandardStreams();
    // Scripts that were written for the Node.js bundles ask for this. There is no cache to write.
    if (args[0] === '--write-code-cache') exit(0);
    runLoop(() => main(name, args), failed);
  }, trackRejection);
}

async function detach(_args: readonly string[], events: ChildEvents): Promise<number> {
  return forkWithPipe((toParent) => {
    syscall(SYS.setsid);
    silenceStandardStreams();
    parentDescriptor = toParent;
  }, events);
}

function exit(status: number): never {
  for (;;) syscall(SYS.exit_group, status);
}

function program(): string {
  const path = files.readlink('/proc/self/exe');
  return typeof path === 'string' ? path : startedAs;
}

export const system: System = {
  architecture,
  call: syscall,
  addressOf: c.addressOf,
  files,
  watch,
  nextTurn,
  afterPromises,
  onSignal,
  openNetlink,
  spawn: async (command, events) => (await import('./spawn.ts')).spawn(command, events),
  killGroup: (leader) => void syscall(SYS.kill, -leader, SIGKILL),
  after,
  detach,
  parentDescriptor: () => parentDescriptor,
  lookUpName: async (name) => (await import('./resolver.ts')).lookUpName(name),
  lookUpAddress: async (address) => (await import('./resolver.ts')).lookUpAddress(address),
  start,
  onIdle,
  exit,
  pid: () => syscall(SYS.getpid),
  environment(name): string | undefined {
    const value = c.getenv(name);
    return value && textOf(value);
  },
  workingDirectory,
  changeDirectory: (path) => void checked(`change to ${path}`, syscall(SYS.chdir, path)),
  program,
};
