import { EINVAL } from '../errno.ts';

export const codeOf = (error: unknown): string => (error as NodeJS.ErrnoException | undefined)?.code ?? 'EIO';

/** Gives a negative errno. Node.js has none for an argument that it refuses itself, such as a path with a NUL in it. */
export function errnoOf(error: unknown): number {
  const { errno, code } = error as NodeJS.ErrnoException;
  if (typeof errno === 'number') return -Math.abs(errno);
  if (code?.startsWith('ERR_INVALID_ARG')) return -EINVAL;
  throw error;
}
