import { system } from '#host';
import { toUtf8 } from '../base/bytes.ts';
import type { Log } from '../base/log.ts';
import { journalSink, syslogSink } from '../logging/sinks.ts';
import { AF_UNIX, SOCK_DGRAM, Socket, unixEndpoint } from './sockets/socket.ts';

const JOURNAL_SOCKET = '/run/systemd/journal/socket';
const SYSLOG_SOCKET = '/dev/log';

let socket: Socket | undefined;

/** Never connected, so a receiver that restarts needs no care; and never blocking. */
function sendTo(path: string, datagram: Uint8Array): void {
  socket ??= new Socket('the socket for local messages', [AF_UNIX, SOCK_DGRAM, 0]);
  socket.send(datagram, unixEndpoint(path), `send to ${path}`);
}

/** A message that the journal cannot take goes to syslog, and one that neither takes goes to `fallback`. */
export function openSystemLog(program: string, backend: 'journal' | 'syslog', fallback: Log): Log {
  const source = { program, pid: system.pid() };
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
  const path = system.environment('NOTIFY_SOCKET');
  if (path) sendTo(path, toUtf8(state));
}
