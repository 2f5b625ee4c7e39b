import { system } from '#host';
import { concatBytes, fromUtf8KeepingBom } from '../base/bytes.ts';
import type { Host, RunOptions, RunResult } from '../platform-api.ts';
import { ENOENT, errnoError } from './errno.ts';
import { onExit } from './process.ts';

const SYSTEM_FOLDERS = ['/usr/local/sbin', '/usr/local/bin', '/usr/sbin', '/usr/bin', '/sbin', '/bin'];
const MAX_OUTPUT = 64 * 1024;
const S_IFMT = 0o170000;
const S_IFREG = 0o100000;
const X_OK = 1;

function isProgram(path: string): boolean {
  const status = system.files.stat(path, true);
  return typeof status === 'object' && (status.mode & S_IFMT) === S_IFREG && system.files.access(path, X_OK) === 0;
}

function findProgram(name: string): string | undefined {
  if (name.includes('/')) return isProgram(name) ? name : undefined;
  const folders = (system.environment('PATH') ?? '').split(':').filter((folder) => folder.startsWith('/'));
  return [...folders, ...SYSTEM_FOLDERS].map((folder) => `${folder}/${name}`).find(isProgram);
}

async function run(program: string, args: readonly string[], { input, env, timeout }: RunOptions): Promise<RunResult> {
  const path = program.includes('/') ? program : findProgram(program);
  const chunks: Uint8Array[] = [];
  let room = MAX_OUTPUT;
  const output = (bytes: Uint8Array): void => {
    if (room > 0) chunks.push(bytes.subarray(0, room));
    room -= bytes.length;
  };
  let exited: (status: number | undefined) => void = () => {};
  const ending = new Promise<number | undefined>((resolve) => {
    exited = resolve;
  });
  const environment = env ?? { PATH: SYSTEM_FOLDERS.join(':') };
  const pid =
    path === undefined ? -ENOENT : await system.spawn({ path, args, env: environment, input }, { output, exited });
  if (pid < 0) throw errnoError(`run ${program}`, -pid);

  let timedOut = false;
  const cancelTimeLimit = system.after(timeout, () => {
    timedOut = true;
    system.killGroup(pid);
  });
  // Once we have gone, nobody would be left to hold the child to its time limit.
  const spare = onExit(() => system.killGroup(pid));
  const exitCode = await ending;
  spare();
  cancelTimeLimit();
  room = 0;
  return { ...(exitCode !== undefined && { exitCode }), timedOut, output: fromUtf8KeepingBom(concatBytes(chunks)) };
}

/** The part of `Host` that finds and runs other programs. */
export const programs: Pick<Host, 'findProgram' | 'run'> = { findProgram, run };
