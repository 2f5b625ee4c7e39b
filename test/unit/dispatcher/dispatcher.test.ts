import assert from 'node:assert/strict';
import { test } from 'node:test';
import { type DeviceEvent, Dispatcher } from '../../../src/dispatcher/dispatcher.ts';
import { argumentsOf, environmentOf } from '../../../src/dispatcher/environment.ts';
import { NO_IP_CONFIG } from '../../../src/net/ip-config.ts';
import type { RunResult } from '../../../src/platform-api.ts';
import { settle } from '../../support/fake-clock.ts';
import { MemoryFiles, type Seed } from '../../support/memory-files.ts';

const ETC = '/etc/NetworkManager/dispatcher.d';
const LIB = '/usr/lib/NetworkManager/dispatcher.d';
const SCRIPT = { content: '#!/bin/sh\n', mode: 0o755 };
const profile = { connection: { id: 'uplink', uuid: '7c1d1f0e-52a4-4d0b-9d55-0a6f3e2b8c11', type: 'ethernet' } };
const event = (action: DeviceEvent['action']): DeviceEvent => ({ action, device: 'eth0', profile });

/** Scripts run until `finish` ends the oldest. */
function setUp(seeds: Record<string, Seed>) {
  const started: string[] = [];
  const warnings: string[] = [];
  const running: ((result: RunResult) => void)[] = [];
  const run = (path: string, args: readonly string[]) => {
    started.push(`${path.replace(ETC, 'etc').replace(LIB, 'lib')} ${args[1]}`);
    return new Promise<RunResult>((resolve) => running.push(resolve));
  };
  const dispatcher = new Dispatcher({
    files: new MemoryFiles(seeds),
    host: { run },
    log: (level, _domain, message) => void (level === 'warning' && warnings.push(message)),
    timeLimit: () => 5000,
  });
  const finish = async (result: RunResult = { exitCode: 0, timedOut: false, output: '' }) => {
    await settle();
    const end = running.shift();
    end?.(result);
    await settle();
    return end !== undefined;
  };
  const finishAll = async () => {
    while (await finish());
  };
  return { dispatcher, started, warnings, finish, finishAll };
}

test('scripts run in order of name and of event, and /etc hides /usr/lib', async () => {
  const { dispatcher, started, warnings, finishAll } = setUp({
    [`${ETC}/30`]: SCRIPT,
    [`${ETC}/10`]: SCRIPT,
    [`${LIB}/10`]: SCRIPT,
    [`${LIB}/20`]: SCRIPT,
    [`${LIB}/40`]: SCRIPT,
    [`${ETC}/40`]: { link: '/dev/null' },
    [`${ETC}/pre-up.d/50`]: SCRIPT,
    ...Object.fromEntries(['.hidden', 'a~', 'a.dpkg-old', 'a.rpmnew'].map((name) => [`${ETC}/${name}`, SCRIPT])),
  });
  for (const action of ['pre-up', 'up', 'pre-down', 'down'] as const) void dispatcher.dispatch(event(action));
  await settle();
  assert.deepEqual(started, ['etc/pre-up.d/50 pre-up']);
  await finishAll();
  await dispatcher.settled();
  assert.deepEqual(started.slice(1), [
    'etc/10 up',
    'lib/20 up',
    'etc/30 up',
    'etc/10 down',
    'lib/20 down',
    'etc/30 down',
  ]);
  assert.deepEqual(warnings, []);
});

test('a link into no-wait.d passes the queue, and the event still waits for it', async () => {
  const { dispatcher, started, finish } = setUp({
    [`${ETC}/pre-up.d/slow`]: SCRIPT,
    [`${ETC}/no-wait.d/fast`]: SCRIPT,
    [`${ETC}/fast`]: { link: 'no-wait.d/fast' },
  });
  void dispatcher.dispatch(event('pre-up'));
  await settle();
  let done = false;
  void dispatcher.dispatch(event('up')).then(() => {
    done = true;
  });
  await dispatcher.dispatch(event('pre-down'));
  assert.deepEqual(started, ['etc/pre-up.d/slow pre-up', 'etc/fast up']);
  await finish();
  assert.equal(done, false);
  await finish();
  assert.equal(done, true);
});

test('an unsafe script is not run, and is reported once with its fix', async () => {
  const { dispatcher, started, warnings } = setUp({
    [`${ETC}/a`]: { ...SCRIPT, uid: 1000 },
    [`${ETC}/b`]: { ...SCRIPT, mode: 0o775 },
    [`${ETC}/c`]: { ...SCRIPT, mode: 0o4755 },
    [`${ETC}/d`]: { ...SCRIPT, mode: 0o644 },
  });
  await dispatcher.dispatch(event('up'));
  await dispatcher.dispatch(event('down'));
  assert.deepEqual(started, []);
  assert.deepEqual(
    warnings.map((text) => /; run (.*) on it/.exec(text)?.[1]),
    ['chown root', 'chmod go-w', 'chmod u-s', 'chmod u+x'],
  );
});

test('a script that fails or hangs is named, and the next one runs', async () => {
  const { dispatcher, started, warnings, finish } = setUp({
    [`${ETC}/a`]: SCRIPT,
    [`${ETC}/b`]: SCRIPT,
    [`${ETC}/c`]: SCRIPT,
  });
  void dispatcher.dispatch(event('up'));
  await finish({ exitCode: 3, timedOut: false, output: '' });
  await finish({ timedOut: true, output: '' });
  assert.equal(started.length, 3);
  assert.match(warnings.join('\n'), /\/a \(eth0 up\) exited with 3\n.*\/b \(eth0 up\) was killed after 5 s/);
});

test('events past the limit are dropped with one warning', async () => {
  const { dispatcher, started, warnings, finishAll } = setUp({ [`${ETC}/a`]: SCRIPT });
  for (let count = 0; count < 4100; count++) void dispatcher.dispatch({ action: 'dns-change' });
  await finishAll();
  assert.deepEqual([started.length, warnings.length], [4096, 1]);
});

test('the environment is the documented one, and every value is one line', () => {
  const { PATH, ...variables } = environmentOf({
    ...event('up'),
    profile: { ...profile, user: { data: { 'test.foo-Bar2': '$(x)' } } },
    profileFile: '/etc/uplink.nmconnection',
    ip4: {
      ...NO_IP_CONFIG,
      addresses: [{ address: '198.51.100.50', length: 24 }],
      routes: [
        { destination: { address: '0.0.0.0', length: 0 }, gateway: '198.51.100.9', metric: 200 },
        { destination: { address: '0.0.0.0', length: 0 }, gateway: '198.51.100.1', metric: 100 },
        { destination: { address: '203.0.113.0', length: 24 }, metric: 7 },
      ],
      nameServers: ['198.51.100.53', '203.0.113.53'],
      searchDomains: ['a.example'],
    },
    dhcp4: { host_name: 'a\nb\0', 'LD_PRELOAD=x': 'y', private_245: 'c6:33:64:01' },
    dhcp6: { dhcp6_name_servers: '2001:db8::53' },
  });
  assert.match(PATH ?? '', /\/usr\/bin/);
  assert.deepEqual(variables, {
    NM_DISPATCHER_ACTION: 'up',
    CONNECTION_UUID: profile.connection.uuid,
    CONNECTION_ID: 'uplink',
    CONNECTION_FILENAME: '/etc/uplink.nmconnection',
    CONNECTION_USER_TEST__FOO_055_BAR2: '$(x)',
    DEVICE_IFACE: 'eth0',
    DEVICE_IP_IFACE: 'eth0',
    IP4_ADDRESS_0: '198.51.100.50/24 198.51.100.1',
    IP4_NUM_ADDRESSES: '1',
    IP4_GATEWAY: '198.51.100.1',
    IP4_ROUTE_0: '203.0.113.0/24 0.0.0.0 7',
    IP4_NUM_ROUTES: '1',
    IP4_NAMESERVERS: '198.51.100.53 203.0.113.53',
    IP4_DOMAINS: 'a.example',
    DHCP4_HOST_NAME: 'a\\x0ab\\x00',
    DHCP4_PRIVATE_245: 'c6:33:64:01',
    DHCP4_UNKNOWN_245: 'c6:33:64:01',
    DHCP6_DHCP6_NAME_SERVERS: '2001:db8::53',
  });
});

test('events without a device', () => {
  assert.deepEqual(argumentsOf({ action: 'hostname' }), ['none', 'hostname']);
  assert.deepEqual(argumentsOf({ action: 'dns-change' }), ['', 'dns-change']);
  assert.equal(environmentOf({ action: 'connectivity-change', connectivity: 'portal' }).CONNECTIVITY_STATE, 'PORTAL');
});
