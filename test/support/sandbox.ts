import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { dirname, join } from 'node:path';
import type { Readable } from 'node:stream';
import { PATIENCE } from './eventually.ts';
import { type Outcome, type Process, Watched } from './process.ts';
import { PROJECT } from './project.ts';
import { SandboxFiles } from './sandbox-files.ts';

/** A string is split at white space, with no quoting. */
export type Command = string | readonly string[];

export interface RunOptions {
  /** `net` is the namespace of the switches and servers. It shares the host's files. */
  readonly side?: 'host' | 'net';
  /** Besides PATH, which is all that a program inherits. */
  readonly env?: Readonly<Record<string, string>>;
  readonly input?: string;
  /** The project's root unless given. */
  readonly cwd?: string;
  /** With no capabilities; and as nobody, where the tests run as real root. */
  readonly unprivileged?: boolean;
  /** For `run`: it fails after this many milliseconds. */
  readonly timeout?: number;
}

export interface SandboxOptions {
  /** Makes /usr private and writable too. */
  readonly writableUsr?: boolean;
  /** Unpacked packages to lay over /usr and /etc. */
  readonly tree?: string;
}

/** A private folder from which programs may run. */
export const SCRATCH = '/run/lab';

export const IS_ROOT = process.getuid?.() === 0;
const PATH = `${dirname(process.execPath)}:/usr/sbin:/usr/bin:/sbin:/bin`;

const wordsOf = (command: Command): readonly string[] =>
  typeof command === 'string' ? command.trim().split(/\s+/) : command;

/** New network, mount, UTS and PID namespaces. It needs only util-linux, and ends at the latest with this process. */
export class Sandbox {
  readonly files: SandboxFiles;
  /** Everything started with `spawn`. */
  readonly processes: Process[] = [];
  /** Rejects where the machine allows no namespaces. */
  readonly ready: Promise<void>;
  readonly #init: Watched;

  constructor({ writableUsr = false, tree }: SandboxOptions = {}) {
    const args = [
      ...(IS_ROOT ? [] : ['--map-root-user']),
      ...['--net', '--mount', '--uts', '--pid', '--fork', '--kill-child', '--mount-proc'],
      ...['sh', join(PROJECT, 'test/support/sandbox-init.sh'), writableUsr ? 'yes' : 'no', tree ?? ''],
    ];
    this.#init = new Watched(['unshare', ...args], spawn('unshare', args, { cwd: PROJECT, env: { PATH } }));
    const failure = this.#init.exited.then(({ output }) => {
      throw new Error(`cannot make namespaces: ${output.trim()}; run as root, or allow unprivileged user namespaces`);
    });
    this.ready = Promise.race([this.#init.waitFor(/^ready$/m).catch(() => failure), failure]).then(() => {});
    const privateFolders = ['/run', '/etc', '/var/lib', ...(writableUsr ? ['/usr'] : [])];
    this.files = new SandboxFiles(() => `${this.#proc}/root`, privateFolders);
  }

  /** Runs a program to its end, whatever its exit status. */
  async run(command: Command, options: RunOptions = {}): Promise<Outcome> {
    const { timeout = PATIENCE } = options;
    const program = this.#start(command, options, []);
    program.child.stdin?.end(options.input);
    let timer: NodeJS.Timeout | undefined;
    const overdue = new Promise<never>((_, reject) => {
      const message = `${program.command.join(' ')} still ran after ${timeout} ms`;
      timer = setTimeout(() => reject(new Error(`${message}:\n${program.output.slice(-4000)}`)), timeout);
    });
    return Promise.race([program.exited, overdue]).finally(() => clearTimeout(timer));
  }

  /** Runs a program that has to succeed, and gives its standard output. */
  async must(command: Command, options: RunOptions = {}): Promise<string> {
    const { status, signal, stdout, output } = await this.run(command, options);
    if (status !== 0) throw new Error(`${wordsOf(command).join(' ')} ended with ${status ?? signal}:\n${output}`);
    return stdout;
  }

  /** `must`, for a script of `sh -e`. */
  sh(script: string, options: RunOptions = {}): Promise<string> {
    return this.must(['sh', '-ec', script], options);
  }

  /** Starts a program in the background. Without `input`, `child.stdin` stays open. */
  async spawn(command: Command, options: RunOptions = {}): Promise<Process> {
    const program = this.#start(command, options, ['sh', '-c', 'echo $$ >&3; exec "$@" 3>&-', 'sh']);
    if (options.input !== undefined) program.child.stdin?.end(options.input);
    const report = program.child.stdio[3] as Readable;
    const [line] = await Promise.race([once(report, 'data'), once(report, 'end')]);
    if (line === undefined) throw new Error(`cannot enter the sandbox: ${(await program.exited).output}`);
    const pid = Number(String(line));
    const kill = async (signal: NodeJS.Signals = 'SIGTERM'): Promise<void> => {
      // nsenter stops itself when its child stops, and wakes the child when it is woken.
      if (signal === 'SIGCONT') program.child.kill(signal);
      if (program.running) await this.run(['sh', '-c', `kill -s ${signal.slice(3)} ${pid}`]);
    };
    const stop = (signal?: NodeJS.Signals): Promise<Outcome> => kill(signal).then(() => program.exited);
    const started = Object.assign(program, { pid, kill, stop });
    this.processes.push(started);
    return started;
  }

  /** The live processes but the sandbox's own and those from `spawn`: what programs have left behind. */
  strays(): { pid: number; command: string }[] {
    const known = new Set([1, ...this.processes.map(({ pid }) => pid)]);
    const pids = this.files.list('/proc').map(Number);
    return pids.flatMap((pid) => {
      if (Number.isNaN(pid) || known.has(pid)) return [];
      try {
        const command = this.files.read(`/proc/${pid}/cmdline`).replaceAll('\0', ' ').trim();
        return command === '' || command === 'cat' ? [] : [{ pid, command }];
      } catch {
        return []; // It has just ended.
      }
    });
  }

  /** Ends every process in it; its links, mounts and files go with them. */
  async close(): Promise<void> {
    this.#init.child.stdin?.end();
    // A stopped nsenter would never reap its child, and the namespace waits for that.
    for (const { child } of this.processes) child.kill('SIGCONT');
    await this.#init.exited;
  }

  /** `unshare` itself is in every namespace but that of process ids. */
  get #proc(): string {
    const { pid, exitCode, signalCode } = this.#init.child;
    if (exitCode !== null || signalCode !== null) throw new Error('the sandbox is closed');
    return `/proc/${pid}`;
  }

  #start(command: Command, options: RunOptions, wrapper: readonly string[]): Watched {
    const proc = this.#proc;
    const args = [
      ...(IS_ROOT ? [] : [`--user=${proc}/ns/user`, '--preserve-credentials']),
      ...[`--mount=${proc}/ns/mnt`, `--uts=${proc}/ns/uts`, `--pid=${proc}/ns/pid_for_children`],
      `--net=${proc}/${options.side === 'net' ? 'root/run/netns/net' : 'ns/net'}`,
      ...wrapper,
      ...['env', '-i', '-C', options.cwd ?? PROJECT],
      ...Object.entries({ PATH, ...options.env }).map(([name, value]) => `${name}=${value}`),
      ...(options.unprivileged ? ['setpriv', '--bounding-set=-all', '--inh-caps=-all'] : []),
      ...(options.unprivileged && IS_ROOT ? ['--reuid=65534', '--regid=65534', '--clear-groups'] : []),
      ...wordsOf(command),
    ];
    const stdio = Array<'pipe'>(wrapper.length > 0 ? 4 : 3).fill('pipe');
    return new Watched(wordsOf(command), spawn('nsenter', args, { env: { PATH }, stdio }));
  }
}
