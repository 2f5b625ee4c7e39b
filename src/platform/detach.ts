import { closeSync } from 'node:fs';
import type { Readable } from 'node:stream';
import { SystemError } from '../base/errors.ts';
import { systemError } from './node-error.ts';
import { writeStderr, writeStdout, writeTo } from './output.ts';
import { onSignal } from './process.ts';

const MARKER = 'NM_CONFIGURE_DETACHED';
const REPORT_DESCRIPTOR = 3;

/** One a line, as JSON. */
type Report = { readonly stdout: string } | { readonly stderr: string } | { readonly status: number };

/** The child's end. After `finish`, or once the parent is gone, nothing is sent. */
export interface Parent {
  stdout(text: string): void;
  stderr(text: string): void;
  /** Lets the parent exit with `status`, while this process goes on. */
  finish(status: number): void;
}

let parent: Parent | undefined;

/** Undefined unless `spawnDetached` started this process. */
export function parentProcess(): Parent | undefined {
  if (process.env[MARKER] === undefined) return parent;
  delete process.env[MARKER];
  let open = true;
  const send = (report: Report): void => {
    if (open) writeTo(REPORT_DESCRIPTOR, `${JSON.stringify(report)}\n`);
  };
  parent = {
    stdout: (stdout) => send({ stdout }),
    stderr: (stderr) => send({ stderr }),
    finish(status): void {
      send({ status });
      if (open) closeSync(REPORT_DESCRIPTOR);
      open = false;
    },
  };
  return parent;
}

/**
 * Runs this program again, in a session of its own and with none of our standard streams. Relays its messages, and
 * passes SIGINT and SIGTERM on, until it calls `finish` or exits; resolves to that status.
 * An `argv0` that starts with `@` makes systemd spare the child when it leaves the initrd.
 */
export async function spawnDetached(args: readonly string[], argv0?: string): Promise<number> {
  const { spawn } = await import('node:child_process');
  const child = spawn(process.execPath, [...process.execArgv, ...process.argv.slice(1, 2), ...args], {
    argv0,
    detached: true,
    stdio: ['ignore', 'ignore', 'ignore', 'pipe'],
    env: { ...process.env, [MARKER]: '1' },
  });
  const reports = child.stdio[REPORT_DESCRIPTOR] as Readable;
  const forwarding = (['SIGINT', 'SIGTERM'] as const).map((signal) => onSignal(signal, () => child.kill(signal)));
  try {
    return await new Promise<number>((resolve, reject) => {
      let unfinished = '';
      reports.setEncoding('utf8').on('data', (text: string) => {
        const lines = (unfinished + text).split('\n');
        unfinished = lines.pop() ?? '';
        for (const report of lines.map((line): Report => JSON.parse(line))) {
          if ('status' in report) resolve(report.status);
          else if ('stdout' in report) writeStdout(report.stdout);
          else writeStderr(report.stderr);
        }
      });
      child.on('error', (error) => reject(systemError('start the background process', error)));
      child.on('close', (status, signal) => {
        if (status === null) reject(new SystemError('go on', 'ECHILD', `${signal} ended the background process`));
        else resolve(status);
      });
    });
  } finally {
    for (const cancel of forwarding) cancel();
    reports.destroy();
    child.unref();
  }
}
