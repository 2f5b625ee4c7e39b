import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import type { Cancel } from '../base/time.ts';
import { bytesOf, checked, isLibcLoaded, libc } from './libc.ts';

const CAPABILITY_VERSION_3 = 0x20080522;
const CAP_NET_ADMIN = 1 << 12;
const CAP_NET_RAW = 1 << 13;

export function hasNetworkPrivilege(): boolean {
  const sets = new Uint32Array(6);
  checked('read our capabilities', libc.capget(bytesOf(Uint32Array.of(CAPABILITY_VERSION_3, 0)), bytesOf(sets)));
  const [effective = 0] = sets;
  return (effective & CAP_NET_ADMIN) !== 0 && (effective & CAP_NET_RAW) !== 0;
}

export type Signal = 'SIGHUP' | 'SIGINT' | 'SIGTERM' | 'SIGUSR1' | 'SIGUSR2';

const ignore = (): void => {};

/** A handler does not keep the process running. */
export function onSignal(signal: Signal, handler: () => void): Cancel {
  // With its last listener gone, SIGUSR1 would open the debugger or end the process.
  if (signal === 'SIGUSR1' && !process.listeners(signal).includes(ignore)) process.on(signal, ignore);
  process.on(signal, handler);
  return () => process.off(signal, handler);
}

/**
 * Ends the process now. `process.exit` would first take V8 apart, and wait for any name look-up that is under way.
 * Coverage and profiles are written in that step, so it is taken when Node.js was asked for either.
 */
export function exit(status: number): never {
  if (!isLibcLoaded() || process.env.NODE_V8_COVERAGE || process.execArgv.length > 0) process.exit(status);
  process.emit('exit', status);
  return libc.exitNow(status);
}

function isNetworkManager(pid: string): boolean {
  try {
    return (
      readFileSync(`/proc/${pid}/comm`, 'utf8') === 'NetworkManager\n' &&
      readlinkSync(`/proc/${pid}/ns/net`) === readlinkSync('/proc/self/ns/net')
    );
  } catch {
    // It has ended, or is not ours to look at.
    return false;
  }
}

/** The process id of a stock NetworkManager that runs in our network namespace. */
export function findNetworkManager(): number | undefined {
  let names: string[];
  try {
    names = readdirSync('/proc');
  } catch {
    return undefined;
  }
  const found = names.find((name) => Number(name) > 0 && Number(name) !== process.pid && isNetworkManager(name));
  return found === undefined ? undefined : Number(found);
}
