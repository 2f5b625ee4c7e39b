import { messageOf, SystemError } from '../base/errors.ts';

export const codeOf = (error: unknown): string => (error as NodeJS.ErrnoException | undefined)?.code ?? 'EIO';

/** Node.js words its errors "EACCES: permission denied, open '/x'"; only the middle is news to the reader. */
export function systemError(action: string, error: unknown): SystemError {
  if (error instanceof SystemError) return error;
  const message = messageOf(error);
  return new SystemError(action, codeOf(error), /^E\w+: ([^,]+)/.exec(message)?.[1] ?? message);
}

export function attempt<T>(action: string, call: () => T): T {
  try {
    return call();
  } catch (error) {
    throw systemError(action, error);
  }
}
