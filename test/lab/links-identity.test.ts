import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { toHex } from '../../src/base/bytes.ts';
import { loadIdentity } from '../../src/identity/index.ts';
import { FakeClock, seededRandom } from '../support/fake-clock.ts';
import { eventually, labTest } from '../support/lab.ts';
import { keyfile, linkWith, profileWith } from '../support/link-fixtures.ts';
import { MemoryFiles } from '../support/memory-files.ts';

const KEY = '/var/lib/NetworkManager/secret_key';
const BOOT_ID_FILE = '/proc/sys/kernel/random/boot_id';
const BOOT_ID = '6b1f0c52-7a3d-4e88-9c41-d05e2f7a9b13\n';
const MACHINE_ID = '3f6c1d0a52b84e6f9a7c0b1d2e3f4a5b\n';
const placeholders = (...names: string[]) => names.map((name) => `\${${name}}`).join('-');

const CASES = [
  {},
  {
    ethernet: { 'cloned-mac-address': 'stable' },
    ipv4: { 'dhcp-client-id': 'stable' },
    ipv6: { 'dhcp-duid': 'stable-uuid', 'dhcp-iaid': 'stable' },
  },
  {
    connection: { 'stable-id': 'grüße' },
    ethernet: { 'cloned-mac-address': 'stable', 'generate-mac-address-mask': 'ff:ff:ff:00:00:00' },
    ipv4: { 'dhcp-client-id': 'stable' },
    ipv6: { 'dhcp-duid': 'stable-ll', 'dhcp-iaid': 'mac' },
  },
  {
    connection: { 'stable-id': `$${placeholders('RANDOM', 'BOOT', 'DEVICE', 'MAC', 'CONNECTION', 'OTHER')}!` },
    ethernet: { 'cloned-mac-address': 'stable', 'generate-mac-address-mask': 'fe:ff:00:00:00:00 68:f7:00:00:00:00' },
    ipv4: { 'dhcp-client-id': 'ipv6-duid' },
    ipv6: { 'dhcp-duid': 'stable-uuid', 'dhcp-iaid': 'stable' },
  },
  { ipv4: { 'dhcp-client-id': 'duid' }, ipv6: { 'addr-gen-mode': 0, 'dhcp-duid': 'll', 'dhcp-iaid': '4711' } },
  {
    ethernet: { 'cloned-mac-address': '02:00:00:00:77:01' },
    ipv4: { 'dhcp-client-id': 'perm-mac' },
    ipv6: { 'addr-gen-mode': 0, token: '::1:2', 'dhcp-duid': 'llt', 'dhcp-iaid': 'perm-mac' },
  },
  { ipv4: { 'dhcp-client-id': 'rack 7' }, ipv6: { 'dhcp-duid': '00:02:00:00:ab:11:01:02' } },
  { ipv4: { 'dhcp-client-id': 'ab:c:de' } },
  { ipv4: { 'dhcp-client-id': 'ipv6-duid', 'dhcp-iaid': 'stable' } },
];

labTest(
  'every identity equals the one that NetworkManager derives from a key that we made',
  async (lab) => {
    lab.files.write('/run/lab/boot_id', BOOT_ID);
    await lab.must(`mount --bind /run/lab/boot_id ${BOOT_ID_FILE}`);
    const files = new MemoryFiles({ '/etc/machine-id': MACHINE_ID, [BOOT_ID_FILE]: BOOT_ID });
    const platform = { files, clock: new FakeClock(), random: seededRandom() };
    const cards = CASES.map((settings, at) => {
      const name = `eth${at}`;
      const profile = profileWith(name, 'ethernet', {
        ...settings,
        ipv4: { method: 'auto', ...settings.ipv4 },
        ipv6: { method: 'auto', 'addr-gen-mode': 1, ...settings.ipv6 },
      });
      return { name, profile, permanentMac: `02:00:00:00:05:0${at}` };
    });
    loadIdentity(platform, { persist: true }).address6({ profile: cards[0].profile, link: linkWith() }, 'fe80::', 0);
    lab.files.write(KEY, files.read(KEY), 0o600);
    files.put(KEY, { content: files.read(KEY), modified: statSync(lab.files.outside(KEY)).mtimeMs });
    lab.files.write('/etc/machine-id', MACHINE_ID);
    lab.files.write(
      '/etc/NetworkManager/NetworkManager.conf',
      '[main]\nplugins=keyfile\ndns=none\nauth-polkit=false\n',
    );

    await lab.lan('lan', '198.51.100.1/24', '2001:db8:1::1/64');
    for (const { name, profile, permanentMac } of cards) {
      await lab.nic(name, 'lan', permanentMac);
      lab.profile(name, keyfile(profile));
    }
    await lab.dnsmasq(
      'lan',
      '--dhcp-range=198.51.100.100,198.51.100.199,1h',
      '--dhcp-range=2001:db8:1::100,2001:db8:1::1ff,slaac,64,1h',
      '--enable-ra',
    );
    await lab.systemBus();
    await lab.spawn('NetworkManager --debug');

    const identity = loadIdentity(platform, { persist: false });
    for (const { name, profile, permanentMac } of cards) {
      const observed = await eventually(async () => {
        const addresses = await lab.addressDetails(name);
        const leases = lab.files.read('/run/lab/lan.leases').split('\n');
        const leaseOf = (length: number) => {
          const { local } = addresses.find(({ prefixlen }) => prefixlen === length);
          return leases.find((line) => line.includes(` ${local} `)).split(' ');
        };
        const generated = addresses.filter(({ prefixlen }) => prefixlen === 64).map(({ local }) => local);
        assert.equal(generated.length, 2);
        return {
          mac: (await lab.link(name)).address,
          addresses: generated.sort(),
          clientId: leaseOf(24)[4],
          iaid: Number(leaseOf(128)[1]),
          duid: leaseOf(128)[4],
        };
      });

      const before = { profile, permanentMac, link: linkWith({ name, mac: permanentMac }) };
      const mac = identity.clonedMac(before) ?? permanentMac;
      const subject = { ...before, link: linkWith({ name, mac }) };
      const derived = {
        mac,
        addresses: ['2001:db8:1::', 'fe80::'].map((prefix) => identity.address6(subject, prefix, 0)),
        clientId: toHex(identity.clientId(subject), ':'),
        iaid: identity.iaid(subject, 6),
        duid: toHex(identity.duid(subject), ':'),
      };
      assert.deepEqual({ name, ...derived }, { name, ...observed });
    }
  },
  { packages: ['network-manager'] },
);
