import { concatBytes, toUtf8 } from '../base/bytes.ts';
import type { Log } from '../base/log.ts';
import { journalSink, syslogSink } from '../logging/sinks.ts';
import { SOCK_DGRAM, Socket } from './sockets/socket.ts';

const AF_UNIX = 1;
const JOURNAL_SOCKET = '/run/systemd/journal/socket';
const SYSLOG_SOCKET = '/dev/log';

let socket: Socket | undefined;

/** Never connected, so a receiver that restarts needs no care; and never blocking. A leading `@` is abstract. */
function sendTo(path: string, datagram: Uint8Array): void {
  socket ??= new Socket('the socket for local messages', [AF_UNIX, SOCK_DGRAM, 0]);
  socket.send(datagram, concatBytes([[AF_UNIX, 0], toUtf8(path.replace(/^@/, '\0'))]), `send to ${path}`);
}

/** A message that the journal cannot take goes to syslog, and one that neither takes goes to `fallback`. */
export function openSystemLog(program: string, backend: 'journal' | 'syslog', fallback: Log): Log {
  const source = { program, pid: process.pid };
  const syslog = syslogSink(source, (datagram) => sendTo(SYSLOG_SOCKET, datagram));
  const journal = journalSink(source, (datagram) => sendTo(JOURNAL_SOCKET, datagram));
  const sinks = backend === 'journal' ? [journal, syslog] : [syslog];
  return (level, domain, message) => {
    for (const sink of sinks) {
      try {
        return sink(level, domain, message);
      } catch {
        // Nobody listens there, or the queue is full.
      }
    }
    fallback(level, domain, message);
  };
}

/** sd_notify(3), as in `READY=1`. Does nothing unless a service manager asked; throws if it cannot be reached. */
export function notifyServiceManager(state: string): void {
  const path = process.env.NOTIFY_SOCKET;
  if (path) sendTo(path, toUtf8(state));
}
