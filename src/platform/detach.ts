import { system } from '#host';
import { concatBytes, fromUtf8 } from '../base/bytes.ts';
import { SystemError } from '../base/errors.ts';
import { checked } from './errno.ts';
import { writeStderr, writeStdout, writeTo } from './output.ts';
import { sendSignal } from './processes.ts';

const NEWLINE = 10;

/** The child sends one of these a line, as JSON. */
type Report = { readonly stdout: string } | { readonly stderr: string } | { readonly status: number };

/** The child's end. After `finish`, or once the parent is gone, nothing is sent. */
export interface Parent {
  stdout(text: string): void;
  stderr(text: string): void;
  /** Lets the parent exit with `status`, while this process goes on. */
  finish(status: number): void;
}

let parent: Parent | undefined;

/** Undefined unless `continueInBackground` made this process. */
export function parentProcess(): Parent | undefined {
  const descriptor = parent ? undefined : system.parentDescriptor();
  if (descriptor === undefined) return parent;
  let open = true;
  const send = (report: Report): void => {
    if (open) writeTo(descriptor, `${JSON.stringify(report)}\n`);
  };
  parent = {
    stdout: (stdout) => send({ stdout }),
    stderr: (stderr) => send({ stderr }),
    finish(status): void {
      send({ status });
      if (open) system.files.close(descriptor);
      open = false;
    },
  };
  return parent;
}

/**
 * Moves the rest of the job to a child that can outlive this process, and resolves to undefined in that child. On
 * Node.js the child starts from the top with `args`, and so comes here a second time.
 *
 * The parent relays the child's messages, and passes SIGINT and SIGTERM on, until the child calls `finish` or exits.
 * There it resolves to the status to exit with. `started` is called in the parent alone.
 */
export async function continueInBackground(args: readonly string[], started?: () => void): Promise<number | undefined> {
  if (parentProcess()) return undefined;
  let settle: (outcome: number | SystemError) => void = () => {};
  const outcome = new Promise<number | SystemError>((resolve) => {
    settle = resolve;
  });
  let unfinished: Uint8Array = new Uint8Array();
  const output = (bytes: Uint8Array): void => {
    const received = concatBytes([unfinished, bytes]);
    const end = received.lastIndexOf(NEWLINE) + 1;
    unfinished = received.subarray(end);
    for (const line of fromUtf8(received.subarray(0, end)).split('\n').slice(0, -1)) {
      const report: Report = JSON.parse(line);
      if ('status' in report) settle(report.status);
      else if ('stdout' in report) writeStdout(report.stdout);
      else writeStderr(report.stderr);
    }
  };
  const exited = (status: number | undefined, signal?: string): void =>
    settle(status ?? new SystemError('go on', 'ECHILD', `${signal} ended the background process`));

  const pid = checked('start the background process', await system.detach(args, { output, exited }));
  if (pid === 0) return undefined;
  for (const signal of ['SIGINT', 'SIGTERM'] as const) system.onSignal(signal, () => sendSignal(pid, signal));
  started?.();
  const status = await outcome;
  if (status instanceof SystemError) throw status;
  return status;
}
