import type { Architecture } from './system.ts';

export const O_RDONLY = 0;
export const O_WRONLY = 1;
export const O_RDWR = 2;
export const O_CREAT = 0o100;
export const O_EXCL = 0o200;
export const O_NOCTTY = 0o400;
export const O_TRUNC = 0o1000;
export const O_NONBLOCK = 0o4000;
export const O_CLOEXEC = 0o2000000;

const hasOwnFlags = (architecture: Architecture): boolean => architecture === 'arm64' || architecture === 'ppc64le';

/** `O_DIRECTORY`, which is one of the few flags whose value depends on the architecture. */
export const directoryFlag = (architecture: Architecture): number => (hasOwnFlags(architecture) ? 0o40000 : 0o200000);

/** `O_NOFOLLOW`. */
export const noFollowFlag = (architecture: Architecture): number => 2 * directoryFlag(architecture);
