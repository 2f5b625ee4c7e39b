import type { Files } from '../base/files.ts';
import type { Log } from '../base/log.ts';
import { type Cancel, type Clock, seconds } from '../base/time.ts';
import type { GlobalDns } from '../config/global-dns.ts';
import type { Host, RunOptions } from '../platform-api.ts';
import type { DnsSource } from './entries.ts';

/** Control over a process that is not our child. `src/platform/processes.ts` implements it. */
export interface Processes {
  /** A process that has gone is no error. */
  signal(pid: number, signal: 'SIGHUP' | 'SIGTERM'): void;
  /** Calls back once, never synchronously. The watch does not keep our own process alive. */
  onExit(pid: number, callback: () => void): Cancel;
}

export interface DnsContext {
  readonly files: Files;
  readonly host: Host;
  readonly clock: Clock;
  readonly processes: Processes;
  readonly log: Log;
}

/** A resolver on this machine that we tell which servers to ask. */
export interface DnsBackend {
  readonly stubAddress: string;
  /** Sends what changed, or everything when forced. Rejects with the cause and the fix. */
  update(sources: readonly DnsSource[], global: GlobalDns | undefined, force: boolean): Promise<void>;
  /** Takes back what `update` did. */
  withdraw(): Promise<void>;
}

const HELPER_OPTIONS: RunOptions = {
  timeout: seconds(10),
  env: { PATH: '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin', LC_ALL: 'C' },
};

/** Rejects unless the program exits 0. */
export async function runHelper(host: Host, program: string, args: readonly string[], input?: string): Promise<void> {
  const { exitCode, timedOut, output } = await host.run(program, args, { ...HELPER_OPTIONS, input });
  if (exitCode === 0) return;
  throw new Error(
    timedOut ? `${program} did not finish in time` : `${program} failed: ${output.trim() || 'no message'}`,
  );
}
