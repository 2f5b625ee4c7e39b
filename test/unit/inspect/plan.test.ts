import assert from 'node:assert/strict';
import { test } from 'node:test';
import { UsageError } from '../../../src/base/errors.ts';
import { MemoryFiles } from '../../support/memory-files.ts';
import { MAIN, manual, PROFILES, run, stored } from './fixtures.ts';

const configOptions = { configureAndQuit: 'initrd' } as const;
const plan = (cmdline: string | undefined, seeds = {}) => run('plan', seeds, { cmdline, configOptions });
const ending = (text: string) => text.slice(text.indexOf('A run in'));

test('a bond with a VLAN reads as the steps that a run would take', async () => {
  const cmdline = 'bond=bond0:eth0,eth9 vlan=bond0.5:bond0 ip=198.51.100.20::198.51.100.1:24::bond0.5:none:1400';
  const { text } = await plan(`${cmdline} nameserver=198.51.100.53`);
  assert.equal(
    text.replace(/^ +\/run\/.*\n/gm, ''),
    `eth0: ethernet, 02:00:00:00:01:01
  profile    eth0
  why        the kernel arguments name it
  change     attach to bond0
             set up

bond0: bond
  profile    bond0
  why        the kernel arguments name it
  change     create the bond
             set up

bond0.5: vlan
  profile    bond0.5
  why        the kernel arguments name it
  change     create the vlan
             set MTU 1400
             set up
             add address 198.51.100.20/24
             add route 198.51.100.0/24 metric 400
             add route default via 198.51.100.1 metric 400
  DNS        198.51.100.53

eth1: left alone, as no profile is for it

'eth9' is not used: this machine has no eth9

A run in initrd mode would wait:
  a port     eth0: carrier (10 s)
             eth9: the device to appear (10 s)
  needs      bond0: carrier (10 s)
  needs      bond0.5: carrier (10 s)
`,
  );
});

test('one of the cards is enough for ip=dhcp, and the root server is named without its password', async () => {
  const { text, jsonText } = await plan('ip=dhcp netroot=iscsi:me:hunter2@198.51.100.9::::iqn.2030-01.org.example:a');
  assert.equal(
    ending(text),
    `A run in initrd mode would wait:
  one of     eth0: carrier (10 s), then DHCP (90 s)
             eth1: carrier (10 s), then DHCP (90 s)
  grace      2 s for the others; without carrier, at most 2 times as long as
             the first took to get it; none once every root server has answered
  prefers    a link that reaches 198.51.100.9 port 3260
`,
  );
  assert.doesNotMatch(text + jsonText, /hunter2/);
});

test('a static address for no named device goes to whichever card has carrier', async () => {
  const { json } = await plan(undefined, stored('a', undefined, manual('198.51.100.20/24')));
  const [, ...cards] = json.devices;
  assert.deepEqual(
    cards.map(({ name, conditional, changes }) => [name, conditional, changes.at(-1).route.metric]),
    [
      ['eth0', true, 100],
      ['eth1', true, 100],
    ],
  );
  assert.equal(json.waits[0].need, 'one-of');
});

test('each profile that is not used has its reason', async () => {
  const { json } = await plan(undefined, {
    [MAIN]: '[keyfile]\nunmanaged-devices=eth1\n[device]\nallowed-connections=except:id:barred\n',
    ...stored('any', undefined),
    ...stored('barred', 'eth0'),
    ...stored('chosen', 'eth0'),
    ...stored('off', 'eth0', { connection: { autoconnect: false } }),
    ...stored('orphan', 'dummy0', { connection: { type: 'dummy', master: 'br0', 'slave-type': 'bridge' } }),
    ...stored('radio', undefined, { connection: { type: 'gsm' } }),
    ...stored('second', 'eth1'),
    ...stored('swapped', 'eth0', { ethernet: { 'mac-address': '02:00:00:00:09:09' } }),
    ...stored('vlan', 'v5', { connection: { type: 'vlan' }, vlan: { id: 5, parent: 'eth7' } }),
  });
  assert.deepEqual(
    json.unused.map(({ profile, reason }) => `${profile.id}: ${reason}`),
    [
      "any: eth0 gets 'chosen', which names it",
      'barred: allowed-connections does not let it onto eth0',
      'off: its autoconnect is off',
      'orphan: its controller br0 would not come up',
      'radio: gsm profiles like it are not supported',
      `second: eth1 is unmanaged: unmanaged-devices lists it (${MAIN}:2)`,
      'swapped: it does not fit eth0: it is for the MAC address 02:00:00:00:09:09, not 02:00:00:00:01:01',
      'vlan: its parent is missing',
    ],
  );
});

test('the JSON has every key', async () => {
  const uuid = '6b1f0c52-7a3d-4e88-9c41-d05e2f7a9b13';
  const { json } = await plan(
    undefined,
    stored('a', 'eth0', {
      connection: { uuid },
      ethernet: { mtu: 9000 },
      ipv4: { method: 'auto', 'may-fail': false, dns: '198.51.100.53' },
    }),
  );
  assert.deepEqual(
    { ...json, devices: json.devices.slice(1, 2) },
    {
      format: 1,
      mode: 'initrd',
      wait: 'auto',
      enabled: true,
      devices: [
        {
          name: 'eth0',
          type: 'ethernet',
          mac: '02:00:00:00:01:01',
          managed: true,
          profile: { id: 'a', uuid, type: 'ethernet', path: `${PROFILES}/a.nmconnection` },
          conditional: false,
          reason: 'the profile names it',
          changes: [{ action: 'set-mtu', from: 1500, to: 9000 }, { action: 'set-up' }],
          learns: ['dhcp4', 'router'],
          nameServers: ['198.51.100.53'],
        },
      ],
      unused: [],
      waits: [
        {
          need: 'required',
          grace: null,
          controller: null,
          devices: [
            { device: 'eth0', steps: [[{ for: 'carrier', timeoutMs: 10_000 }], [{ for: 'dhcp4', timeoutMs: 45_000 }]] },
          ],
        },
      ],
      rootServers: [],
      diagnostics: [],
    },
  );
});

test('with networking switched off, nothing would change', async () => {
  const off = { '/var/lib/NetworkManager/NetworkManager.state': '[main]\nNetworkingEnabled=false\n' };
  const { json, text } = await plan(undefined, { ...off, ...stored('a', 'eth0') });
  assert.deepEqual(
    json.devices.flatMap(({ changes }) => changes),
    [],
  );
  assert.equal(ending(text), 'A run in initrd mode would fail, as networking is switched off.\n');
});

test('a plan made without the profiles that only root may read says so, and exits 2', async () => {
  const files = new MemoryFiles(stored('a', 'eth0'));
  files.failAccess(PROFILES, 'EACCES');
  const { status, lines } = await plan(undefined, files);
  assert.equal(status, 2);
  assert.match(lines[0] ?? '', /^error: .*run as root$/);
});

test('a configuration that would stop a run stops the plan', async () => {
  await assert.rejects(plan('ip=dhcp', { [MAIN]: 'broken\n' }), UsageError);
});
