import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fromUtf8 } from '../../../src/base/bytes.ts';
import { UsageError } from '../../../src/base/errors.ts';
import { audit } from '../../../src/logging/audit.ts';
import { Logger } from '../../../src/logging/logger.ts';
import { consoleSink, journalSink, syslogSink } from '../../../src/logging/sinks.ts';

function setUp() {
  const lines: string[] = [];
  return { lines, logger: new Logger(consoleSink('nm', (text) => lines.push(text))) };
}

test('messages pass by level and domain', () => {
  const { lines, logger } = setUp();
  logger.log('debug', 'DNS', 'hidden');
  logger.log('info', 'DNS', 'routine');
  logger.set({ level: 'warn', domains: 'DEFAULT,dhcp:TRACE, DNS:OFF' });
  logger.log('info', 'CORE', 'hidden');
  logger.log('error', 'DNS', 'hidden');
  logger.log('warning', 'CORE', 'odd');
  logger.log('trace', 'DHCP6', 'detail');
  assert.deepEqual(lines, ['nm: routine\n', 'nm: warning: odd\n', 'nm: trace DHCP6: detail\n']);
});

test('an empty part keeps what was set, and KEEP spares the domains that are not named', () => {
  const { logger } = setUp();
  const after = (level: string, domains: string) => {
    logger.set({ level, domains });
    return `${logger.level} ${logger.domains}`;
  };
  assert.equal(after('', 'IP,CORE:DEBUG'), 'INFO IP4,IP6,CORE:DEBUG');
  assert.equal(after('KEEP', 'DNS:TRACE,IP6:OFF'), 'INFO IP4,DNS:TRACE,CORE:DEBUG');
  assert.equal(after('OFF', ''), 'OFF ');
  assert.equal(after('ERR', ''), 'ERR IP4,DNS,CORE');
  assert.equal(after('', 'CORE:KEEP,HW'), 'ERR PLATFORM,CORE');
  assert.equal(after('', 'NONE'), 'ERR ');
});

test('a mistake is refused from a user, and a warning from a file', () => {
  const { lines, logger } = setUp();
  assert.throws(() => logger.set({ level: 'loud' }), /unknown log level 'loud'; use one of OFF, ERR/);
  assert.throws(() => logger.set({ level: 'TRACE', domains: 'DSN' }), UsageError);
  assert.equal(logger.level, 'INFO');
  logger.configure({ level: 'loud' });
  logger.configure({ level: 'DEBUG', domains: 'DSN,DNS' });
  assert.deepEqual([lines.length, logger.level, logger.domains], [2, 'DEBUG', 'DNS']);
});

test('a message cannot add a journal field or a syslog record', () => {
  const sent: string[] = [];
  for (const sink of [journalSink, syslogSink]) {
    new Logger(sink({ program: 'nm', pid: 7 }, (bytes) => sent.push(fromUtf8(bytes)))).log(
      'warning',
      'DNS',
      'a\nPRIORITY=0',
    );
  }
  assert.deepEqual(sent, [
    'MESSAGE=a\\x0aPRIORITY=0\nPRIORITY=4\nSYSLOG_FACILITY=3\nSYSLOG_IDENTIFIER=nm\nSYSLOG_PID=7\nNM_LOG_LEVEL=WARN\nNM_LOG_DOMAINS=DNS\n',
    '<28>nm[7]: a\\x0aPRIORITY=0',
  ]);
});

test('an audit line quotes names', () => {
  const { lines, logger } = setUp();
  const details = { name: 'a" uid=0', ifindex: 2 };
  audit(logger.log, { operation: 'connection-delete', details, caller: { uid: 1000 }, failure: 'denied' });
  assert.deepEqual(lines, [
    'nm: audit: op="connection-delete" name="a\\" uid=0" ifindex=2 uid=1000 result="fail" reason="denied"\n',
  ]);
});
