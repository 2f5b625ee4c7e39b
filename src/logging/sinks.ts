import { toUtf8 } from '../base/bytes.ts';
import type { Log, LogLevel } from '../base/log.ts';

/** Sinks take lines that a `Logger` has made printable, so no message can start a field or a record of its own. */

/** RFC 5424, section 6.2.1. */
const SEVERITIES: Readonly<Record<LogLevel, number>> = { error: 3, warning: 4, info: 6, debug: 7, trace: 7 };
const FACILITY_DAEMON = 3;

export interface LogSource {
  readonly program: string;
  readonly pid: number;
}

/** For a person at a console: the level is named only where it is not routine. */
export const consoleSink =
  (program: string, write: (text: string) => void): Log =>
  (level, domain, message) => {
    const verbose = level === 'debug' || level === 'trace';
    const label = level === 'info' ? '' : `${verbose ? `${level} ${domain}` : level}: `;
    write(`${program}: ${label}${message}\n`);
  };

/** systemd's native journal protocol, with the fields by which NetworkManager's messages are filtered. */
export const journalSink =
  ({ program, pid }: LogSource, send: (datagram: Uint8Array) => void): Log =>
  (level, domain, message) => {
    const fields = [
      `MESSAGE=${message}`,
      `PRIORITY=${SEVERITIES[level]}`,
      `SYSLOG_FACILITY=${FACILITY_DAEMON}`,
      `SYSLOG_IDENTIFIER=${program}`,
      `SYSLOG_PID=${pid}`,
      `NM_LOG_LEVEL=${level === 'error' ? 'ERR' : level === 'warning' ? 'WARN' : level.toUpperCase()}`,
      `NM_LOG_DOMAINS=${domain}`,
    ];
    send(toUtf8(`${fields.join('\n')}\n`));
  };

/** With no time stamp: the receiver adds one (RFC 3164, section 4.3.2). */
export const syslogSink =
  ({ program, pid }: LogSource, send: (datagram: Uint8Array) => void): Log =>
  (level, _domain, message) =>
    send(toUtf8(`<${FACILITY_DAEMON * 8 + SEVERITIES[level]}>${program}[${pid}]: ${message}`));
