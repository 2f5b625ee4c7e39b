import { system } from '#host';
import { baseName } from '../base/files.ts';
import type { Cancel } from '../base/time.ts';

export type { Signal } from './system.ts';

export const { onSignal, environment, pid: processId, changeDirectory, program: programPath, node: nodePath } = system;

const exitHooks = new Set<() => void>();

/** Runs `hook` when `exit` is called. The function that it returns withdraws the hook. */
export function onExit(hook: () => void): Cancel {
  const entry = (): void => hook();
  exitHooks.add(entry);
  return () => void exitHooks.delete(entry);
}

export function exit(status: number): never {
  try {
    for (const hook of exitHooks) {
      exitHooks.delete(hook);
      hook();
    }
  } finally {
    system.exit(status);
  }
}

/** The path as seen from `/`, with `.` and `..` worked out. Symbolic links stay. */
export function absolutePath(path: string): string {
  const parts: string[] = [];
  for (const part of (path.startsWith('/') ? path : `${system.workingDirectory()}/${path}`).split('/')) {
    if (part === '..') parts.pop();
    else if (part !== '' && part !== '.') parts.push(part);
  }
  return `/${parts.join('/')}`;
}

type FatalErrorHandler = (error: unknown) => void;

let handleFatalError: FatalErrorHandler | undefined;

/** Replaces the default handling of an error that nothing caught. The handler must see to it that the program ends. */
export function onFatalError(handler: FatalErrorHandler): void {
  handleFatalError = handler;
}

/**
 * The last statement of every program. It calls `main` and exits with the status that `main` resolves to. An error that
 * nothing catches, a rejection that nobody hears and a wait that nothing can end all go to `report`, which says so and
 * gives the status.
 *
 * The native build loads all modules when it is built, and starts from an image of that memory. So the top level of a
 * module must not look at the machine: only what `main` calls may.
 */
export function startProgram(
  main: (args: string[], invokedAs: string) => Promise<number>,
  report: (error: unknown) => number,
): void {
  const fail = (error: unknown): void => (handleFatalError ? handleFatalError(error) : exit(report(error)));
  system.start((invokedAs, args) => {
    system.onIdle(() => fail(new Error('internal error: the program waits for something that cannot happen')));
    main(args, baseName(invokedAs)).then(exit, fail);
  }, fail);
}
