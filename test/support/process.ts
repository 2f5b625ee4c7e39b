import type { ChildProcess } from 'node:child_process';
import { eventually, PATIENCE } from './eventually.ts';

export interface Outcome {
  /** Null where a signal ended it. */
  readonly status: number | null;
  readonly signal: NodeJS.Signals | null;
  readonly stdout: string;
  readonly stderr: string;
  /** Both streams, in order of arrival. */
  readonly output: string;
}

const DRAIN_TIME = 500;

/** A started program and what it has printed so far. */
export class Watched {
  stdout = '';
  stderr = '';
  output = '';
  running = true;
  readonly exited: Promise<Outcome>;

  constructor(
    readonly command: readonly string[],
    readonly child: ChildProcess,
  ) {
    for (const name of ['stdout', 'stderr'] as const) {
      child[name]?.setEncoding('utf8').on('data', (text: string) => {
        this[name] += text;
        this.output += text;
      });
    }
    // A program may end without reading its input.
    child.stdin?.on('error', () => {});
    this.exited = new Promise((resolve, reject) => {
      const finish = (status: number | null, signal: NodeJS.Signals | null): void => {
        this.running = false;
        resolve({ status, signal, stdout: this.stdout, stderr: this.stderr, output: this.output });
      };
      child.on('error', reject).on('close', finish);
      // What it left running may hold the streams open.
      child.on('exit', (status, signal) => setTimeout(() => setImmediate(finish, status, signal), DRAIN_TIME).unref());
    });
  }

  /** Waits until the output matches. Fails at once if the program ends first. */
  async waitFor(pattern: RegExp, timeout = PATIENCE): Promise<RegExpMatchArray> {
    await eventually(() => !this.running || this.output.search(pattern) >= 0, timeout).catch(() => {});
    const match = this.output.match(pattern);
    if (match) return match;
    throw new Error(`${this.command.join(' ')} did not print ${pattern}, but:\n${this.output.slice(-4000)}`);
  }
}

/** A program in the background of a sandbox. */
export type Process = Watched & {
  /** As the sandbox numbers it. */
  readonly pid: number;
  kill(signal?: NodeJS.Signals): Promise<void>;
  /** Signals it and waits for its end. */
  stop(signal?: NodeJS.Signals): Promise<Outcome>;
};
