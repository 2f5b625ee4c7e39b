import { accessSync, constants, statSync } from 'node:fs';
import type { Host, RunOptions, RunResult } from '../base/platform.ts';
import { systemError } from './node-error.ts';

const SYSTEM_FOLDERS = ['/usr/local/sbin', '/usr/local/bin', '/usr/sbin', '/usr/bin', '/sbin', '/bin'];
const MAX_OUTPUT = 64 * 1024;
const MAX_TIMEOUT = 2 ** 31 - 1;

function isProgram(path: string): boolean {
  try {
    if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return false;
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

function findProgram(name: string): string | undefined {
  if (name.includes('/')) return isProgram(name) ? name : undefined;
  const folders = (process.env.PATH ?? '').split(':').filter((folder) => folder.startsWith('/'));
  return [...folders, ...SYSTEM_FOLDERS].map((folder) => `${folder}/${name}`).find(isProgram);
}

function killGroup(leader: number): void {
  try {
    process.kill(-leader, 'SIGKILL');
  } catch {
    // The group ended by itself just now.
  }
}

const running = new Set<number>();

/** Nobody would be left to hold them to their time limit. */
function killRunning(): void {
  for (const leader of running) killGroup(leader);
}

async function run(program: string, args: readonly string[], { input, env, timeout }: RunOptions): Promise<RunResult> {
  const { execa } = await import('execa');
  const child = execa(findProgram(program) ?? program, args, {
    ...(input === undefined ? { stdin: 'ignore' } : { input }),
    env: env ?? { PATH: SYSTEM_FOLDERS.join(':') },
    extendEnv: false,
    // Its own process group, so that the time limit reaches its children.
    detached: true,
    buffer: false,
    reject: false,
  });
  const { pid } = child;
  if (pid === undefined) {
    const failure = await child;
    throw systemError(`run ${program}`, failure.cause ?? failure);
  }

  let output = '';
  const streams = [child.stdout, child.stderr];
  for (const stream of streams) {
    stream.setEncoding('utf8').on('data', (text: string) => {
      output += text.slice(0, MAX_OUTPUT - output.length);
    });
  }
  let timedOut = false;
  const timer = setTimeout(
    () => {
      timedOut = true;
      killGroup(pid);
    },
    Math.min(timeout, MAX_TIMEOUT),
  );
  if (running.size === 0) process.once('exit', killRunning);
  running.add(pid);
  const exitCode = await new Promise<number | null>((resolve) => child.once('exit', resolve));
  running.delete(pid);
  if (running.size === 0) process.off('exit', killRunning);
  clearTimeout(timer);
  // What it wrote is in the pipes by now. A background child may hold them open for ever, so wait for no end of file.
  await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
  for (const stream of streams) (stream as { unref?(): void }).unref?.();
  return { ...(exitCode !== null && { exitCode }), timedOut, output };
}

/** The part of `Host` that needs no addon. */
export const nodeHost: Pick<Host, 'findProgram' | 'run'> = { findProgram, run };
