import type { Cancel } from '../../base/time.ts';
import { syscallNumbers } from '../syscall-numbers.ts';
import type { Architecture, Signal, System } from '../system.ts';
import { after, detach, killGroup, parentDescriptor, spawn } from './children.ts';
import { files } from './files.ts';
import { addressOf, call, isKoffiLoaded, watch } from './koffi.ts';
import { openNetlink } from './netlink.ts';

const architecture = process.arch as Architecture;
const ignore = (): void => {};

function onSignal(signal: Signal, handler: () => void): Cancel {
  // With its last listener gone, SIGUSR1 would open the debugger or end the process.
  if (signal === 'SIGUSR1' && !process.listeners(signal).includes(ignore)) process.on(signal, ignore);
  process.on(signal, handler);
  return () => process.off(signal, handler);
}

/**
 * `process.exit` would first take V8 apart, and wait for any name look-up that is under way. Coverage and profiles are
 * written in that step, so it is taken when Node.js was asked for either.
 */
function exit(status: number): never {
  if (isKoffiLoaded() && !process.env.NODE_V8_COVERAGE && process.execArgv.length === 0) {
    call(syscallNumbers(architecture).exit_group, status);
  }
  return process.exit(status);
}

async function lookUpName(name: string): Promise<string[]> {
  const { lookup } = await import('node:dns/promises');
  const answers = await lookup(name, { all: true }).catch(() => []);
  return answers.map(({ address }) => address);
}

async function lookUpAddress(address: string): Promise<string | undefined> {
  const { lookupService } = await import('node:dns/promises');
  return (await lookupService(address, 0).catch(() => undefined))?.hostname;
}

export const system: System = {
  architecture,
  call,
  addressOf,
  files,
  watch,
  nextTurn: (callback) => void setImmediate(callback),
  afterPromises: (callback) => void Promise.resolve().then(() => process.nextTick(callback)),
  onSignal,
  openNetlink,
  spawn,
  killGroup,
  after,
  detach,
  parentDescriptor,
  lookUpName,
  lookUpAddress,
  start(main, failed): void {
    process.on('uncaughtException', failed);
    process.on('unhandledRejection', failed);
    main(process.argv[1] ?? '', process.argv.slice(2));
  },
  onIdle: (callback) => void process.once('beforeExit', callback),
  exit,
  pid: () => process.pid,
  environment: (name) => process.env[name],
  workingDirectory: () => process.cwd(),
  changeDirectory: (path) => process.chdir(path),
  program: () => __filename,
  node: process.execPath,
};
