import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { Device } from '../../../src/engine/device/device.ts';
import { assign } from '../../../src/engine/policy/assignment.ts';
import { Catalog } from '../../../src/engine/profiles/catalog.ts';
import { requirementsOf } from '../../../src/engine/readiness/requirements.ts';
import { linkWith, profileWith } from '../../support/link-fixtures.ts';
import { load } from '../config/fixtures.ts';

const entry = (id, connection = {}, type = 'ethernet', sections = {}) => ({
  profile: profileWith(id, type, { ...sections, connection }),
  path: `/etc/NetworkManager/system-connections/${id}`,
});
const on = (name, more = {}) => ({ 'interface-name': name, ...more });
const ANY = on(undefined);
const EVERY = on(undefined, { 'multi-connect': 3 });
const portOf = (controller, type = 'bond') => ({ controller, 'port-type': type });
const uuidOf = ({ profile }) => profile.connection.uuid;

/** The profile's id by link name. A link that is to be created has a `+`, and one that is watched for carrier `?`. */
function assigned(links, entries, { conf = '', ...circumstances } = {}) {
  const { config } = load(conf);
  const cards = Object.entries(links).map(([name, fields], at) => {
    const link = linkWith({ index: at + 2, name, mac: `02:00:00:00:01:0${at}`, ...fields });
    const device = new Device(link, {}, 0, () => ({ initialized: true, udev: {} }));
    device.assess(config);
    return device;
  });
  const input = { cards, catalog: new Catalog(entries), config, kernelArguments: ['rescue'], ...circumstances };
  const { winners, toCreate, toWatch } = assign(input);
  return Object.fromEntries([
    ...Array.from(winners, ([{ link }, { profile }]) => [link.name, profile.connection.id]),
    ...Array.from(toCreate, ([name, { profile }]) => [`+${name}`, profile.connection.id]),
    ...toWatch.map(({ link }) => [link.name, '?']),
  ]);
}

describe('cards', () => {
  test('priority decides, then naming the device, then last use', () => {
    const every = entry('every', EVERY);
    assert.deepEqual(assigned({ eth0: {}, eth1: {} }, [every, entry('eth1')]), { eth0: 'every', eth1: 'eth1' });
    const low = entry('low', on('eth0', { 'autoconnect-priority': -1 }));
    assert.deepEqual(assigned({ eth0: {} }, [every, low]), { eth0: 'every' });
    for (const newer of ['a', 'b']) {
      const both = ['a', 'b'].map((id) => ({ ...entry(id, on('eth0')), timestamp: id === newer ? 9 : 1 }));
      assert.deepEqual(assigned({ eth0: {} }, both), { eth0: newer });
    }
  });

  test('a single profile with no device takes one card, and only with carrier', () => {
    const any = [entry('any', ANY)];
    assert.deepEqual(assigned({ eth0: {}, eth1: {} }, any), { eth0: '?', eth1: '?' });
    const { eth1, eth2 } = assigned({ eth0: {}, eth1: { carrier: true }, eth2: { carrier: true } }, any);
    assert.deepEqual([eth1, eth2], ['any', undefined]);
  });

  test("a profile with no device passes over someone else's port and an unmanaged card", () => {
    const conf = '[keyfile]\nunmanaged-devices=interface-name:eth2\n';
    const links = { eth0: {}, eth1: { controller: 9 }, eth2: {} };
    assert.deepEqual(assigned(links, [entry('every', EVERY)], { conf }), { eth0: 'every' });
  });

  test('the incumbent goes on, even with autoconnect off, unless allowed-connections rules it out', () => {
    const entries = [entry('best', on('eth0')), entry('manual', on('eth0', { autoconnect: false }))];
    const incumbent = () => uuidOf(entries[1]);
    assert.deepEqual(assigned({ eth0: {} }, entries), { eth0: 'best' });
    assert.deepEqual(assigned({ eth0: {} }, entries, { incumbent }), { eth0: 'manual' });
    const conf = '[device]\nallowed-connections=except:id:manual\n';
    assert.deepEqual(assigned({ eth0: {} }, entries, { incumbent, conf }), { eth0: 'best' });
  });
});

describe('stacks', () => {
  const bond = entry('bond0', {}, 'bond');

  test('a VLAN is created only once its parent exists, and is named after it', () => {
    const vlan = entry('vlan', ANY, 'vlan', { vlan: { parent: uuidOf(bond), id: 7 } });
    assert.deepEqual(assigned({}, [vlan, bond]), { '+bond0': 'bond0' });
    assert.deepEqual(assigned({ bond0: { kind: 'bond' } }, [vlan, bond]), { bond0: 'bond0', '+bond0.7': 'vlan' });
  });

  test('the ports of a controller that lost go to other profiles', () => {
    const winner = entry('winner', on('bond0', { 'autoconnect-priority': 5 }), 'bond');
    const ports = [entry('eth0', portOf(uuidOf(bond))), entry('eth1', portOf('bond0'))];
    assert.deepEqual(assigned({ eth0: {}, eth1: {} }, [bond, winner, ...ports, entry('every', EVERY)]), {
      '+bond0': 'winner',
      eth0: 'every',
      eth1: 'eth1',
    });
  });

  test('a port brings its controller up, and autoconnect-ports the reverse', () => {
    const quiet = entry('bond0', { autoconnect: false }, 'bond');
    const both = { '+bond0': 'bond0', eth0: 'eth0' };
    assert.deepEqual(assigned({ eth0: {} }, [quiet, entry('eth0', portOf('bond0'))]), both);
    const port = entry('eth0', { ...portOf('bond0'), autoconnect: false });
    assert.deepEqual(assigned({ eth0: {} }, [bond, port]), { '+bond0': 'bond0' });
    assert.deepEqual(assigned({ eth0: {} }, [entry('bond0', { 'autoconnect-ports': 1 }, 'bond'), port]), both);
  });

  test("a port joins someone else's bridge, but waits for none that is missing", () => {
    const port = [entry('eth0', portOf('br0', 'bridge'))];
    assert.deepEqual(assigned({ eth0: {} }, port), {});
    assert.deepEqual(assigned({ eth0: {}, br0: { kind: 'bridge' } }, port), { eth0: 'eth0' });
  });

  test('controllers that are ports of each other get nothing', () => {
    assert.deepEqual(assigned({}, [entry('a', portOf('b'), 'bond'), entry('b', portOf('a'), 'bond')]), {});
  });

  test('[match] can hold a virtual link back', () => {
    const when = (word) => [entry('br0', {}, 'bridge', { match: { 'kernel-command-line': [word] } })];
    assert.deepEqual(assigned({}, when('rescue')), { '+br0': 'br0' });
    assert.deepEqual(assigned({}, when('other')), {});
  });
});

test('each profile is waited for by its kind', () => {
  const volatile = (made) => ({ ...made, path: '/run/NetworkManager/system-connections/x' });
  const data = { 'org.freedesktop.NetworkManager.origin': 'nm-initrd-generator', 'nm-configure.source': 'ibft' };
  const entries = [
    entry('bond0', {}, 'bond'),
    entry('eth0', portOf('bond0')),
    entry('every', EVERY),
    entry('off', { autoconnect: false }),
    ...['ibft0', 'ibft1'].map((id) => volatile(entry(id, {}, 'ethernet', { user: { data } }))),
    volatile(entry('eth5', { 'autoconnect-priority': -999 })),
  ];
  const kinds = requirementsOf(new Catalog(entries)).map(
    ({ kind, entries: own }) => `${kind}: ${own.map(({ profile }) => profile.connection.id).sort()}`,
  );
  assert.deepEqual(kinds.sort(), [
    'alternatives: every',
    'automatic: eth5',
    'firmware: ibft0,ibft1',
    'port: eth0',
    'required: bond0',
  ]);
});
