import type { Readable } from 'node:stream';
import type { Cancel, Duration } from '../../base/time.ts';
import type { ChildEvents, Command } from '../system.ts';
import { errnoOf } from './errors.ts';

const DETACHED_MARKER = 'NM_CONFIGURE_DETACHED';
const PARENT_DESCRIPTOR = 3;
/** Node.js takes a longer one for 1 ms. */
const LONGEST_TIMEOUT = 2 ** 31 - 1;

export async function spawn({ path, args, env, input }: Command, events: ChildEvents): Promise<number> {
  const { execa } = await import('execa');
  const child = execa(path, args, {
    ...(input === undefined ? { stdin: 'ignore' } : { input }),
    env,
    extendEnv: false,
    detached: true,
    buffer: false,
    reject: false,
  });
  if (child.pid === undefined) {
    const failure = await child;
    return errnoOf(failure.cause ?? failure);
  }
  const streams = [child.stdout, child.stderr];
  for (const stream of streams) stream.on('data', events.output);
  child.once('exit', async (status, signal) => {
    // What it wrote is in the pipes by now. A background child may hold them open for ever, so wait for no end of file.
    await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
    for (const stream of streams) (stream as { unref?(): void }).unref?.();
    events.exited(status ?? undefined, signal ?? undefined);
  });
  return child.pid;
}

export function killGroup(leader: number): void {
  try {
    process.kill(-leader, 'SIGKILL');
  } catch {
    // The group has ended already.
  }
}

export function after(duration: Duration, callback: () => void): Cancel {
  const timer = setTimeout(callback, Math.min(duration, LONGEST_TIMEOUT));
  return () => clearTimeout(timer);
}

export async function detach(args: readonly string[], events: ChildEvents): Promise<number> {
  const { spawn: start } = await import('node:child_process');
  const child = start(process.execPath, [...process.execArgv, ...process.argv.slice(1, 2), ...args], {
    detached: true,
    stdio: ['ignore', 'ignore', 'ignore', 'pipe'],
    env: { ...process.env, [DETACHED_MARKER]: '1' },
  });
  if (child.pid === undefined) return new Promise((resolve) => child.on('error', (error) => resolve(errnoOf(error))));
  (child.stdio[PARENT_DESCRIPTOR] as Readable).on('data', events.output);
  child.on('close', (status, signal) => events.exited(status ?? undefined, signal ?? undefined));
  return child.pid;
}

export const parentDescriptor = (): number | undefined =>
  process.env[DETACHED_MARKER] === undefined ? undefined : PARENT_DESCRIPTOR;
