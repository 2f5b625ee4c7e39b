// The fixture is what the daemon of format version 1 left of three files in /run that give no UUID: netplan-eth0 was
// active, netplan-br0 has a port that names it by UUID, and netplan-eth2 was changed and saved to /etc.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { loadConfig } from '../../../src/config/load.ts';
import { loadProfiles, PROFILE_FOLDERS } from '../../../src/profile/store.ts';
import { writeProfile } from '../../../src/profile/write.ts';
import { isUuidInUse } from '../../../src/state/former-uuids.ts';
import { readLeasedAddress } from '../../../src/state/lease-file.ts';
import { ibftCard } from '../../support/firmware-tables.ts';
import { generated } from '../../support/generated.ts';
import { MemoryFiles } from '../../support/memory-files.ts';
import { formatOneFiles, openStore } from '../../support/profile-store.ts';

const { etc: ETC, run: RUN, lib: LIB } = PROFILE_FOLDERS;
const FORMER = '75a1216a-9d1a-30cd-8aca-ace5526ec021';
/** As NetworkManager 1.42.4 derives it. */
const CURRENT = '626dd384-8b3d-3690-9511-192b2c79b3fd';
const NO_UUID = { content: '[connection]\ntype=ethernet\n', mode: 0o600 };

function open(files: MemoryFiles) {
  const { config } = loadConfig(files, {});
  const { store } = openStore(files, (uuid) => isUuidInUse(files, config, uuid));
  const named = (id: string) => store.entries.filter(({ profile }) => profile.connection.id === id);
  return { store, named, uuidOf: (id: string) => named(id)[0].profile.connection.uuid };
}

function afterReboot(): MemoryFiles {
  const files = formatOneFiles('derived-uuids');
  for (const path of files.paths()) if (/^\/run\/.*(\/devices\/|\.lease$)/.test(path)) files.remove(path);
  return files;
}

test('a file with no UUID has the same one in every directory', () => {
  for (const directory of [RUN, ETC, LIB]) {
    const files = new MemoryFiles({ [`${directory}/netplan-eth0.nmconnection`]: NO_UUID });
    assert.equal(open(files).uuidOf('netplan-eth0'), CURRENT);
  }
});

test('a profile that is active across the upgrade keeps its former UUID', () => {
  assert.equal(open(formatOneFiles('derived-uuids')).uuidOf('netplan-eth0'), FORMER);
});

test("after a reboot it has NetworkManager's UUID, with its lease and its timestamp", () => {
  const files = afterReboot();
  const { store, uuidOf } = open(files);
  assert.equal(uuidOf('netplan-eth0'), CURRENT);
  assert.equal(readLeasedAddress(files, CURRENT, 'eth0'), '198.51.100.50');
  assert.equal(store.timestamp(CURRENT), 1798126598);
});

test('a newer lease is not overwritten by the former one', () => {
  const files = afterReboot();
  files.replace(`/var/lib/NetworkManager/internal-${CURRENT}-eth0.lease`, 'ADDRESS=198.51.100.51\n');
  open(files);
  assert.equal(readLeasedAddress(files, CURRENT, 'eth0'), '198.51.100.51');
});

test('a port and a VLAN that name a former UUID still find that profile', () => {
  const files = afterReboot();
  files.replace(`${ETC}/vlan`, `[connection]\ntype=vlan\n[vlan]\nid=7\nparent=${FORMER}\n`, 0o600);
  const { named, uuidOf } = open(files);
  assert.notEqual(uuidOf('netplan-br0'), '25d55396-735e-382c-96a5-055a31d9615e');
  assert.equal(named('port')[0].profile.connection.controller, uuidOf('netplan-br0'));
  assert.equal(named('vlan')[0].profile.vlan.parent, CURRENT);
});

test('a copy that was saved under the former UUID is still the same profile', () => {
  const { named, uuidOf } = open(afterReboot());
  assert.equal(named('netplan-eth2').length, 1);
  assert.equal(uuidOf('netplan-eth2'), '8f440011-1495-3e48-b932-a4af70aa7aea');
});

test('a tombstone or an allowed-connections list with the former UUID still applies', () => {
  const deleted = afterReboot();
  deleted.symlink(`${RUN}/${FORMER}.nmmeta`, '/dev/null');
  assert.deepEqual(open(deleted).named('netplan-eth0'), []);
  const barred = afterReboot();
  barred.replace('/etc/NetworkManager/NetworkManager.conf', `[device]\nallowed-connections=except:uuid:${FORMER}\n`);
  assert.equal(open(barred).uuidOf('netplan-eth0'), FORMER);
});

test("an iBFT profile has NetworkManager's UUID, unless a copy in /etc has its former one", () => {
  const card = { origin: '1', 'ip-addr': '198.51.100.20', 'prefix-len': '24', gateway: '198.51.100.1' };
  const { ibft0 } = generated('ip=ibft', ibftCard(0, { mac: '02:00:5e:10:00:01', ...card })).byName;
  const files = new MemoryFiles({ [`${RUN}/ibft0.nmconnection`]: { content: writeProfile(ibft0), mode: 0o600 } });
  const uuids = () => loadProfiles(files).profiles.map(({ profile }) => profile.connection.uuid);
  assert.deepEqual(uuids(), ['d56f0a9d-a34f-3792-b750-684804f12f10']);
  // The generator of format version 1 gives the same table this UUID.
  const former = 'f5f95784-34f9-350d-93f3-e44d22e6f9b8';
  files.replace(`${ETC}/installer`, `[connection]\ntype=ethernet\nuuid=${former}\n`, 0o600);
  assert.deepEqual(uuids(), [former]);
});
