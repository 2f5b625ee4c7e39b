import type { Architecture } from './system.ts';

/** The columns of the table below. */
export const ARCHITECTURES: readonly Architecture[] = ['x64', 'arm64', 'ppc64le', 's390x'];

/** Each architecture numbers Linux's older system calls in its own way. */
export const SYSCALL_NUMBERS = {
  bind: [49, 200, 327, 361],
  bpf: [321, 280, 361, 351],
  capget: [125, 90, 183, 184],
  chdir: [80, 49, 12, 12],
  clock_gettime: [228, 113, 246, 260],
  close: [3, 57, 6, 6],
  connect: [42, 203, 328, 362],
  dup3: [292, 24, 316, 326],
  execve: [59, 221, 11, 11],
  exit_group: [231, 94, 234, 248],
  faccessat: [269, 48, 298, 300],
  fchmod: [91, 52, 94, 94],
  fchmodat: [268, 53, 297, 299],
  fcntl: [72, 25, 55, 55],
  flock: [73, 32, 143, 143],
  fsync: [74, 82, 118, 118],
  ftruncate: [77, 46, 93, 93],
  getcwd: [79, 17, 182, 183],
  getdents64: [217, 61, 202, 220],
  getpid: [39, 172, 20, 20],
  getrandom: [318, 278, 359, 349],
  getsockname: [51, 204, 331, 367],
  getsockopt: [55, 209, 340, 365],
  inotify_add_watch: [254, 27, 276, 285],
  inotify_init1: [294, 26, 318, 324],
  inotify_rm_watch: [255, 28, 277, 286],
  io_uring_register: [427, 427, 427, 427],
  io_uring_setup: [425, 425, 425, 425],
  ioctl: [16, 29, 54, 54],
  kill: [62, 129, 37, 37],
  mkdirat: [258, 34, 287, 289],
  openat: [257, 56, 286, 288],
  pidfd_open: [434, 434, 434, 434],
  pipe2: [293, 59, 317, 325],
  ppoll: [271, 73, 281, 302],
  prlimit64: [302, 261, 325, 334],
  pwrite64: [18, 68, 180, 181],
  read: [0, 63, 3, 3],
  readlinkat: [267, 78, 296, 298],
  recvfrom: [45, 207, 337, 371],
  recvmsg: [47, 212, 342, 372],
  renameat: [264, 38, 293, 295],
  rt_sigaction: [13, 134, 173, 174],
  rt_sigprocmask: [14, 135, 174, 175],
  sendto: [44, 206, 335, 369],
  sethostname: [170, 161, 74, 74],
  setsid: [112, 157, 66, 66],
  setsockopt: [54, 208, 339, 366],
  signalfd4: [289, 74, 313, 322],
  socket: [41, 198, 326, 359],
  statx: [332, 291, 383, 379],
  symlinkat: [266, 36, 295, 297],
  timerfd_create: [283, 85, 306, 319],
  timerfd_settime: [286, 86, 311, 320],
  uname: [63, 160, 122, 122],
  unlinkat: [263, 35, 292, 294],
  wait4: [61, 260, 114, 114],
  write: [1, 64, 4, 4],
} as const;

export type SyscallName = keyof typeof SYSCALL_NUMBERS;

export function syscallNumbers(architecture: Architecture): Readonly<Record<SyscallName, number>> {
  const column = ARCHITECTURES.indexOf(architecture);
  const numbers = Object.entries(SYSCALL_NUMBERS).map(([name, row]) => [name, row[column]]);
  return Object.fromEntries(numbers);
}
