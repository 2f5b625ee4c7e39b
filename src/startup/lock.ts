import { UsageError } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import type { Clock } from '../base/time.ts';
import { sleep } from '../base/time.ts';
import type { Processes } from '../dns/backend.ts';
import { LOCK_PATH } from '../state/paths.ts';

/**
 * These words are stored in the lock file. A `keeper` is a runner that has given its verdict and stays to renew leases.
 * A `trial` is a runner whose change waits to be confirmed.
 */
export type Role = 'runner' | 'keeper' | 'trial' | 'daemon';

export interface Lock {
  become(role: Role): void;
}

/** What it takes to make sure that one process at a time configures the network. */
export interface LockSystem {
  readonly pid: number;
  readonly clock: Clock;
  readonly log: Log;
  readonly processes: Pick<Processes, 'signal'>;
  tryLock(
    path: string,
    text: string,
  ): { type: 'held'; describe(text: string): void } | { type: 'busy'; holder: string };
  findNetworkManager(): number | undefined;
}

export interface Claim {
  readonly role: Role;
  /** Whether a runner that is still waiting is ended too. Otherwise it is waited for. */
  readonly endsRunner?: boolean;
  /** Runs before a keeper is ended, and may throw to spare it. */
  beforeEnding?(): void;
  /** The wait for the lock ends once this returns true. */
  isCancelled?(): boolean;
}

const RETRY = 20;

/** Waits for a runner, ends a keeper, and refuses to fight a daemon. The result is undefined if the wait is cancelled. */
export async function takeLock(system: LockSystem, claim: Claim): Promise<Lock | undefined> {
  const { clock, log, pid } = system;
  const stock = system.findNetworkManager();
  if (stock !== undefined) {
    throw new UsageError(`NetworkManager is running (process ${stock}); stop it first, or use nmcli`);
  }
  let met = '';
  while (!claim.isCancelled?.()) {
    const attempt = system.tryLock(LOCK_PATH, `${pid} ${claim.role}\n`);
    if (attempt.type === 'held') return { become: (role) => attempt.describe(`${pid} ${role}\n`) };
    const [, holder = '', role] = /^([1-9]\d*) (\w+)\n/.exec(attempt.holder) ?? [];
    if (role === 'daemon')
      throw new UsageError(`nm-daemon is running (process ${holder}); stop it first, or use nmcli`);
    if (role !== undefined && attempt.holder !== met) {
      met = attempt.holder;
      if (role === 'keeper' || claim.endsRunner) {
        claim.beforeEnding?.();
        system.processes.signal(Number(holder), 'SIGTERM');
      } else log('info', 'CORE', `waiting for another run (process ${holder}) to finish`);
    }
    await sleep(clock, RETRY);
  }
  return undefined;
}
