import assert from 'node:assert/strict';
import { test } from 'node:test';
import { REPORT_PATH } from '../../../src/state/paths.ts';
import type { DeviceReport, Report } from '../../../src/state/report.ts';
import { run } from './fixtures.ts';

const NOW = Date.UTC(2030, 0, 1);
const PATH = '/run/NetworkManager/system-connections/eth1.nmconnection';
const SILENCE = 'no DHCP server answered 5 requests in 90 s; check that the switch port is in a network that has one';

const leased = (more: Partial<DeviceReport> = {}, dhcp = {}): DeviceReport => ({
  name: 'eth1',
  index: 3,
  mac: '02:00:00:00:01:02',
  mtu: 1500,
  profile: { id: 'eth1', uuid: 'u1', type: 'ethernet', path: PATH },
  state: 'activated',
  owned: false,
  steps: [
    { step: 'carrier', took: 1240 },
    { step: 'ip', took: 11.6 },
  ],
  ipv4: {
    method: 'auto',
    addresses: [{ address: '198.51.100.50', length: 24, origin: 'dhcp' }],
    gateway: '198.51.100.1',
    routes: [
      {
        destination: { address: '0.0.0.0', length: 0 },
        gateway: '198.51.100.1',
        index: 3,
        metric: 100,
        protocol: 'dhcp',
      },
    ],
    rules: [],
    nameServers: ['198.51.100.53'],
    searchDomains: [],
    ntpServers: [],
    dhcp: { dhcp_server_identifier: '198.51.100.1', expiry: String(NOW / 1000 + 3480), ...dhcp },
  },
  ...more,
});

const stuck: DeviceReport = {
  name: 'eth0',
  index: 2,
  mtu: 1500,
  profile: { id: 'uplink', uuid: 'u0', type: 'ethernet' },
  state: 'ip',
  owned: false,
  steps: [],
  problem: SILENCE,
};

function status(more: Partial<Report>) {
  const started = new Date(NOW - 120_000).toISOString();
  const report = { format: 1, mode: 'initrd', outcome: 'ready', started, took: 1300, problems: [], ...more };
  return run('status', { [REPORT_PATH]: JSON.stringify(report) });
}

test('a failed run fits a serial console, with what went wrong at the end', async () => {
  const problems = [`eth0: ${SILENCE}`];
  const shown = await status({ outcome: 'not-ready', took: 90_000, problems, devices: [stuck, leased()] });
  assert.equal(shown.status, 1);
  assert.equal(
    shown.text,
    `eth1: activated (02:00:00:00:01:02, MTU 1500)
  profile    eth1
             ${PATH}
  address    198.51.100.50/24 (dhcp)
  route      default via 198.51.100.1 metric 100
  lease      from 198.51.100.1, ends in 58 min
  DNS        198.51.100.53
  steps      carrier 1.2 s, ip 12 ms

eth0: not up, at the step "ip" (MTU 1500)
  profile    uplink

NOT READY after 90 s (initrd mode, started 2 min ago)
  eth0: no DHCP server answered 5 requests in 90 s; check that the switch port
    is in a network that has one
`,
  );
});

test('the problem of a device that was not needed shows under it', async () => {
  const shown = await status({ devices: [stuck, leased()] });
  assert.equal(shown.status, 0);
  assert.match(
    shown.text,
    /uplink\n {2}problem {4}no DHCP server answered.*\n {13}port is in a network.*\n\nReady after/,
  );
});

test('the JSON has every key, with null for what is missing', async () => {
  const { json } = await status({ devices: [leased()] });
  assert.deepEqual(json, {
    format: 1,
    outcome: 'ready',
    mode: 'initrd',
    started: '2029-12-31T23:58:00.000Z',
    tookMs: 1300,
    problems: [],
    devices: [
      {
        name: 'eth1',
        index: 3,
        mac: '02:00:00:00:01:02',
        mtu: 1500,
        state: 'activated',
        problem: null,
        profile: { id: 'eth1', uuid: 'u1', type: 'ethernet', path: PATH },
        created: false,
        ipInterface: 'eth1',
        controller: null,
        steps: [
          { step: 'carrier', tookMs: 1240 },
          { step: 'ip', tookMs: 12 },
        ],
        ipv4: {
          method: 'auto',
          addresses: [{ address: '198.51.100.50/24', peer: null, origin: 'dhcp' }],
          gateway: '198.51.100.1',
          routes: [{ destination: '0.0.0.0/0', gateway: '198.51.100.1', metric: 100, table: 254, type: 'unicast' }],
          nameServers: ['198.51.100.53'],
          searchDomains: [],
          ntpServers: [],
          hostname: null,
          lease: {
            server: '198.51.100.1',
            expires: '2030-01-01T00:58:00.000Z',
            options: { dhcp_server_identifier: '198.51.100.1', expiry: '1893459480' },
          },
        },
        ipv6: null,
        rootPath: null,
        nextServer: null,
        bootFile: null,
      },
    ],
  });
});

test('a lease that has run out says so', async () => {
  const shown = await status({ devices: [leased({}, { expiry: String(NOW / 1000 - 3 * 3600) })] });
  assert.match(shown.text, /lease +from 198.51.100.1, ran out 3 h ago/);
});

for (const [given, expected] of [
  [
    'iscsi:me:hunter2@198.51.100.9::3260::iqn.2030-01.org.example:a',
    'iscsi:***@198.51.100.9::3260::iqn.2030-01.org.example:a',
  ],
  [`iscsi:me:p@ss/${'hunter2 '.repeat(12)}:in:hunter2@nas::::iqn`, 'iscsi:***@nas::::iqn'],
  ['cifs://me:hunter2/x@nas:/root', 'cifs://***@nas:/root'],
  ['live:https://me:hunter2@nas/root.img', 'live:https://***@nas/root.img'],
  ['nfs:nas:/volumes/@root', 'nfs:nas:/volumes/@root'],
  ['http://nas:8080/@root', 'http://nas:8080/@root'],
] as const) {
  test(`a root path is shown as ${expected}`, async () => {
    const shown = await status({ devices: [leased({ rootPath: given }, { root_path: given })] });
    assert.ok(shown.text.includes(`root path  ${expected}\n`), shown.text);
    assert.equal(shown.json.devices[0].ipv4.lease.options.root_path, expected);
    assert.doesNotMatch(shown.text + shown.jsonText, /hunter2/);
  });
}

test("a server's text cannot move the cursor or start a line", async () => {
  const bootFile = 'a\x1b[2J\nReady\x9b\u202e';
  const shown = await status({ devices: [leased({ bootFile })] });
  assert.ok(shown.text.includes('boot file  a\\x1b[2J\\x0aReady\\x9b\\u202e\n'));
  assert.match(shown.jsonText, /^[\n -~]*$/);
  assert.equal(shown.json.devices[0].bootFile, bootFile);
});

test('no report and a damaged one are told apart', async () => {
  const [none, damaged] = [await run('status', {}), await run('status', { [REPORT_PATH]: '{"format":' })];
  assert.deepEqual([none.status, none.json.outcome, damaged.status, damaged.json.outcome], [1, 'none', 1, 'none']);
  assert.match(none.text, /no run is on record/);
  assert.match(damaged.text, /nm-configure-report.json is damaged/);
});
