import { messageOf, SystemError } from '../base/errors.ts';

export const ENOENT = 2;
export const ESRCH = 3;
export const EINTR = 4;
export const EIO = 5;
export const ENOEXEC = 8;
export const EAGAIN = 11;
export const EEXIST = 17;
export const ENOTDIR = 20;
export const EINVAL = 22;
export const ENOBUFS = 105;
export const EINPROGRESS = 115;

/** Each C library words these differently, so the table is ours. It is parsed only when something has failed. */
const TABLE = `1 EPERM operation not permitted
2 ENOENT no such file or directory
3 ESRCH no such process
4 EINTR interrupted system call
5 EIO input/output error
6 ENXIO no such device or address
7 E2BIG argument list too long
8 ENOEXEC exec format error
9 EBADF bad file descriptor
10 ECHILD no child processes
11 EAGAIN resource temporarily unavailable
12 ENOMEM cannot allocate memory
13 EACCES permission denied
14 EFAULT bad address
16 EBUSY device or resource busy
17 EEXIST file exists
18 EXDEV invalid cross-device link
19 ENODEV no such device
20 ENOTDIR not a directory
21 EISDIR is a directory
22 EINVAL invalid argument
23 ENFILE too many open files in system
24 EMFILE too many open files
25 ENOTTY inappropriate ioctl for device
26 ETXTBSY text file busy
27 EFBIG file too large
28 ENOSPC no space left on device
29 ESPIPE illegal seek
30 EROFS read-only file system
31 EMLINK too many links
32 EPIPE broken pipe
33 EDOM numerical argument out of domain
34 ERANGE numerical result out of range
35 EDEADLK resource deadlock avoided
36 ENAMETOOLONG file name too long
37 ENOLCK no locks available
38 ENOSYS function not implemented
39 ENOTEMPTY directory not empty
40 ELOOP too many levels of symbolic links
61 ENODATA no data available
62 ETIME timer expired
64 ENONET machine is not on the network
67 ENOLINK link has been severed
71 EPROTO protocol error
74 EBADMSG bad message
75 EOVERFLOW value too large for defined data type
76 ENOTUNIQ name not unique on network
77 EBADFD file descriptor in bad state
80 ELIBBAD accessing a corrupted shared library
84 EILSEQ invalid or incomplete multibyte or wide character
88 ENOTSOCK socket operation on non-socket
89 EDESTADDRREQ destination address required
90 EMSGSIZE message too long
91 EPROTOTYPE protocol wrong type for socket
92 ENOPROTOOPT protocol not available
93 EPROTONOSUPPORT protocol not supported
94 ESOCKTNOSUPPORT socket type not supported
95 EOPNOTSUPP operation not supported
96 EPFNOSUPPORT protocol family not supported
97 EAFNOSUPPORT address family not supported by protocol
98 EADDRINUSE address already in use
99 EADDRNOTAVAIL cannot assign requested address
100 ENETDOWN network is down
101 ENETUNREACH network is unreachable
102 ENETRESET network dropped connection on reset
103 ECONNABORTED software caused connection abort
104 ECONNRESET connection reset by peer
105 ENOBUFS no buffer space available
106 EISCONN transport endpoint is already connected
107 ENOTCONN transport endpoint is not connected
108 ESHUTDOWN cannot send after transport endpoint shutdown
110 ETIMEDOUT connection timed out
111 ECONNREFUSED connection refused
112 EHOSTDOWN host is down
113 EHOSTUNREACH no route to host
114 EALREADY operation already in progress
115 EINPROGRESS operation now in progress
116 ESTALE stale file handle
117 EUCLEAN structure needs cleaning
121 EREMOTEIO remote I/O error
122 EDQUOT disk quota exceeded
123 ENOMEDIUM no medium found
125 ECANCELED operation canceled
126 ENOKEY required key not available
129 EKEYREJECTED key was rejected by service
132 ERFKILL operation not possible due to RF-kill
524 ENOTSUPP operation not supported`;

const known = new Map<number, readonly [name: string, description: string]>();

function describe(errno: number): readonly [name: string, description: string] {
  let entry = known.get(errno);
  if (!entry) {
    const start = `\n${TABLE}`.indexOf(`\n${errno} `);
    const [, name, ...words] = start < 0 ? [] : (TABLE.slice(start).split('\n', 1)[0] ?? '').split(' ');
    entry = name === undefined ? [`E${errno}`, `unknown error ${errno}`] : [name, words.join(' ')];
    known.set(errno, entry);
  }
  return entry;
}

export const errnoName = (errno: number): string => describe(errno)[0];

export const errnoError = (action: string, errno: number, detail?: string): SystemError =>
  new SystemError(action, errnoName(errno), detail ?? describe(errno)[1]);

/** Passes a system call's result through, or throws its errno. `action` completes "cannot …". */
export function checked(action: string, result: number): number {
  if (result < 0) throw errnoError(action, -result);
  return result;
}

/** Words any failure as a `SystemError`. One that already is keeps its own words. */
export function systemError(action: string, error: unknown): SystemError {
  if (error instanceof SystemError) return error;
  const { errno } = (error ?? {}) as { errno?: unknown };
  if (typeof errno === 'number') return errnoError(action, Math.abs(errno));
  return new SystemError(action, 'EIO', messageOf(error));
}
