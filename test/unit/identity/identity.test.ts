import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { toHex } from '../../../src/base/bytes.ts';
import { loadIdentity } from '../../../src/identity/index.ts';
import { siphash } from '../../../src/identity/siphash.ts';
import { FakeClock, seededRandom } from '../../support/fake-clock.ts';
import { linkWith, profileWith } from '../../support/link-fixtures.ts';
import { MemoryFiles } from '../../support/memory-files.ts';

const STORED_KEY = '/var/lib/NetworkManager/secret_key';
const BOOT_KEY = '/run/NetworkManager/nm-configure.secret_key';
const MACHINE_ID = '3f6c1d0a52b84e6f9a7c0b1d2e3f4a5b\n';
const MAC_DUID = '00030001020000000101';
const INFINIBAND = linkWith({
  hardware: 'infiniband',
  mac: '80:00:02:08:fe:80:00:00:00:00:00:00:00:02:c9:03:00:0a:0b:0c',
});

const clock = new FakeClock(20_000);
const identityOn = (files = new MemoryFiles(), persist = false, seed = 1) =>
  loadIdentity({ files, clock, random: seededRandom(seed) }, { persist });
const subjectWith = (sections = {}, link = linkWith()) => ({
  profile: profileWith('eth0', 'ethernet', { ipv6: { 'addr-gen-mode': 3 }, ...sections }),
  link,
});
const linkLocal = (identity, sections = {}) => identity.address6(subjectWith(sections), 'fe80::', 0);

test('SipHash gives the value in its specification', () => {
  const counting = (length: number) => Uint8Array.from({ length }, (_, at) => at);
  assert.equal(siphash(counting(16), counting(15)), 0xa129ca6149be45e5n);
});

describe('the secret key', () => {
  test('is not made for a plain DHCP boot', () => {
    const files = new MemoryFiles();
    const identity = identityOn(files, true);
    assert.equal(toHex(identity.clientId(subjectWith())), '01020000000101');
    assert.equal(linkLocal(identity, { ipv6: { 'addr-gen-mode': 2 } }), 'fe80::ff:fe00:101');
    assert.deepEqual(files.changes, []);
  });

  test('stays under /run in an initrd, serves a second run, and is stored by the first run outside', () => {
    const files = new MemoryFiles();
    const first = linkLocal(identityOn(files, false, 1));
    assert.deepEqual(files.changes, [BOOT_KEY]);
    assert.equal(linkLocal(identityOn(files, false, 2)), first);
    assert.equal(linkLocal(identityOn(files, true, 3)), first);
    assert.deepEqual(files.changes, [BOOT_KEY, STORED_KEY]);
    assert.deepEqual([files.stat(BOOT_KEY).mode, files.stat(STORED_KEY).mode], [0o600, 0o600]);
    assert.notEqual(linkLocal(identityOn(new MemoryFiles(), false, 2)), first);
  });

  test('goes under /run where /var is read-only', () => {
    const files = new MemoryFiles();
    files.failWrites('/var', 'EROFS');
    assert.equal(linkLocal(identityOn(files, true, 1)), linkLocal(identityOn(files, true, 2)));
  });

  test('is mixed with the machine id, unless it has the old format', () => {
    const addresses = (key: string) =>
      new Set(
        [MACHINE_ID, `${'1'.repeat(32)}\n`].map((id) =>
          linkLocal(identityOn(new MemoryFiles({ [STORED_KEY]: key, '/etc/machine-id': id }))),
        ),
      );
    assert.equal(addresses(`nm-v2:${'k'.repeat(44)}`).size, 2);
    assert.equal(addresses('k'.repeat(32)).size, 1);
  });
});

describe('the default DUID', () => {
  const duidOn = (seeds) => toHex(identityOn(new MemoryFiles(seeds)).duid(subjectWith()));

  test('comes from the MAC address where there is no machine id', () => {
    assert.equal(duidOn({}), MAC_DUID);
    for (const id of ['', 'uninitialized\n', '0'.repeat(32)]) assert.equal(duidOn({ '/etc/machine-id': id }), MAC_DUID);
  });

  test('passes over a machine id that an initrd made up during this boot', () => {
    const fresh = { '/etc/machine-id': { content: MACHINE_ID, modified: clock.epoch + 3000 } };
    const copied = { '/etc/machine-id': { content: MACHINE_ID, modified: clock.epoch - 600_000 } };
    assert.equal(duidOn({ ...fresh, '/etc/initrd-release': '' }), MAC_DUID);
    assert.match(duidOn({ ...copied, '/etc/initrd-release': '' }), /^0004.{32}$/);
    assert.equal(duidOn(fresh), duidOn(copied));
  });

  test('is handed on only where it came from the MAC address', () => {
    const [without, withId] = [new MemoryFiles(), new MemoryFiles({ '/etc/machine-id': MACHINE_ID })];
    for (const files of [without, withId]) identityOn(files).keepDuid(subjectWith());
    assert.match(without.readText(without.changes[0]), /^match-device=interface-name:=eth0\nipv6.dhcp-duid=ll$/m);
    assert.deepEqual(withId.changes, []);
  });
});

test('InfiniBand identities use the port GUID, and always send a client id', () => {
  const identity = identityOn();
  const subject = subjectWith({ ipv4: { 'dhcp-client-id': 'none' }, ipv6: { 'addr-gen-mode': 0 } }, INFINIBAND);
  assert.equal(toHex(identity.clientId(subject)), '200002c903000a0b0c');
  assert.equal(toHex(identity.duid(subject)), '000300200002c903000a0b0c');
  assert.equal(identity.address6(subject, 'fe80::', 0), 'fe80::202:c903:a:b0c');
  assert.equal(identity.clientId({ ...subject, link: linkWith() }), undefined);
});

test('an IAID may be a number in any base, or four octets', () => {
  const iaid = (form: string) => identityOn().iaid(subjectWith({ ipv6: { 'dhcp-iaid': form } }), 6);
  assert.deepEqual(['0', '255', '0xff', '0377', '00:00:00:ff'].map(iaid), [0, 255, 255, 255, 255]);
});

test('a stable-llt DUID has a time in the three years before the key was made', () => {
  const files = new MemoryFiles({ [STORED_KEY]: { content: 'k'.repeat(32), modified: Date.UTC(2020, 0) } });
  const [withTime, without] = ['stable-llt', 'stable-ll'].map((form) =>
    Buffer.from(identityOn(files).duid(subjectWith({ ipv6: { 'dhcp-duid': form } }))),
  );
  assert.deepEqual(withTime.subarray(8), without.subarray(4));
  assert.match(new Date(Date.UTC(2000, 0) + 1000 * withTime.readUInt32BE(4)).toISOString(), /^201[789]/);
});

test('after a conflict only stable privacy has other addresses, and not for ever', () => {
  const identity = identityOn();
  const after = (mode: number, conflicts: number) =>
    identity.address6(subjectWith({ ipv6: { 'addr-gen-mode': mode } }), '2001:db8::', conflicts);
  assert.equal(after(0, 1), undefined);
  assert.equal(new Set([0, 1, 2, 3].map((conflicts) => after(1, conflicts))).size, 4);
  assert.equal(after(1, 100), undefined);
});

test('a random stable-id holds for one activation', () => {
  const identity = identityOn();
  const sections = { connection: { 'stable-id': `\${RANDOM}` } };
  const subject = subjectWith(sections);
  assert.equal(identity.address6(subject, 'fe80::', 0), identity.address6(subject, 'fe80::', 0));
  assert.notEqual(identity.address6(subject, 'fe80::', 0), linkLocal(identity, sections));
});

test('a random MAC address is local and unicast, or follows the mask', () => {
  const identity = identityOn();
  const generate = (mask?: string) =>
    Array.from({ length: 50 }, () =>
      identity.clonedMac(
        subjectWith({ ethernet: { 'cloned-mac-address': 'random', 'generate-mac-address-mask': mask } }),
      ),
    );
  assert.equal(new Set(generate()).size, 50);
  for (const mac of generate()) assert.match(mac, /^.[26ae]:/);
  const vendors = generate('ff:ff:ff:00:00:00 00:11:22:00:00:00 04:55:66:00:00:00').map((mac) => mac.slice(0, 8));
  assert.deepEqual([...new Set(vendors)].sort(), ['00:11:22', '04:55:66']);
});
