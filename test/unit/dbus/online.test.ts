import assert from 'node:assert/strict';
import { test } from 'node:test';
import { socketPath } from '../../../src/daemon/dbus/io/stay-connected.ts';
import { lastLine, progressLine } from '../../../src/online/countdown.ts';
import { STARTING, statusFromReport, verdictOn } from '../../../src/online/status.ts';

test('the countdown fills fifteen dots and rounds the seconds up', () => {
  assert.equal(progressLine(0, 30_000), '\rConnecting.                 30s');
  assert.equal(progressLine(4100, 30_000), '\rConnecting...               26s');
  assert.equal(
    lastLine(30_100, 30_000, { startup: true }, false),
    '\rConnecting...............    0s [startup-pending]\n',
  );
});

test('--exit gives up unless something is connecting', () => {
  const idle = { started: true, online: false, connecting: false };
  const verdicts = (goal) => [undefined, STARTING, idle, { ...idle, online: true }].map((one) => verdictOn(one, goal));
  assert.deepEqual(verdicts({}), [undefined, undefined, undefined, true]);
  assert.deepEqual(verdicts({ impatient: true }), [false, undefined, false, true]);
  assert.deepEqual(verdicts({ startup: true }), [undefined, undefined, true, true]);
});

test('a report counts only while it is true', () => {
  const device = {
    state: 'activated',
    profile: { type: 'ethernet' },
    ipv6: { addresses: [{ address: '2001:db8::5' }] },
  };
  const report = { mode: 'initrd', outcome: 'ready', devices: [device] };
  const live = new Set(['2001:db8::5']);
  assert.equal(statusFromReport(report, false, live).online, true);
  assert.equal(statusFromReport(report, false, new Set()).online, false);
  assert.equal(statusFromReport({ ...report, mode: 'daemon' }, false, live), undefined);
  assert.equal(statusFromReport({ ...report, outcome: 'waiting' }, false, live), undefined);
  assert.equal(statusFromReport({ ...report, outcome: 'waiting' }, true, live).connecting, true);
});

test("the bus's address names a socket", () => {
  assert.equal(socketPath(''), '/run/dbus/system_bus_socket');
  assert.equal(socketPath('tcp:host=a;unix:guid=1,path=/run/a%20b,x=y'), '/run/a b');
  assert.throws(() => socketPath('unix:abstract=a'), /give unix:path=SOCKET/);
});
