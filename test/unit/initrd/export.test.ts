import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { describe, test } from 'node:test';
import { exportState } from '../../../configure/export.ts';
import { REPORT_PATH } from '../../../src/state/paths.ts';
import { MemoryFiles } from '../../support/memory-files.ts';

const family = (method, addresses, rest = {}) => ({
  ...{ method, addresses, routes: [], rules: [], nameServers: [], searchDomains: [], ntpServers: [] },
  ...rest,
});

const device = (name, rest) => ({
  ...{ name, index: 2, mtu: 1500, state: 'activated', owned: false, steps: [] },
  profile: { id: name, uuid: '', type: 'ethernet' },
  ...rest,
});

const LINK_LOCAL = { address: 'fe80::1', length: 64, origin: 'link-local' };
const LEASED = device('eth0', {
  rootPath: '/srv/root',
  bootFile: 'pxelinux.0',
  ipv4: family('auto', [{ address: '198.51.100.50', length: 24, origin: 'dhcp' }], {
    gateway: '198.51.100.1',
    nameServers: ['198.51.100.53'],
    searchDomains: ['a.example', 'b.example'],
    hostname: 'node1',
    dhcp: {
      dhcp_server_identifier: '198.51.100.2',
      dhcp_lease_time: '3600',
      domain_name: 'a.example',
      requested_routers: '1',
    },
  }),
  ipv6: family('auto', [LINK_LOCAL]),
});

function exported(format, devices, seeds = {}) {
  const report = { format: 1, mode: 'initrd', outcome: 'ready', problems: [], devices };
  const files = new MemoryFiles({ [REPORT_PATH]: JSON.stringify(report), ...seeds });
  exportState(format, files);
  return files;
}

/** The variables that a real shell gets from the script. */
function sourced(script) {
  const output = execFileSync('/bin/sh', ['-aec', `${script}\n/usr/bin/env -0`], { env: {}, encoding: 'utf8' });
  const pairs = output.split('\0').map((entry) => entry.split(/=(.*)/s, 2));
  return Object.fromEntries(pairs.filter(([name]) => !['', 'PWD', 'SHLVL', '_'].includes(name)));
}

describe('export for dracut', () => {
  test("gives the lease under dhclient's names", () => {
    assert.deepEqual(sourced(exported('dracut', [LEASED]).readText('/tmp/dhclient.eth0.dhcpopts')), {
      new_dhcp_server_identifier: '198.51.100.2',
      new_dhcp_lease_time: '3600',
      new_domain_name: 'a.example',
      new_root_path: '/srv/root',
      filename: 'pxelinux.0',
    });
  });

  test('has a file for each interface that is up and is no port, and drops a stale one', () => {
    const devices = [device('bond0'), device('eth0', { controller: 'bond0' }), device('eth1', { state: 'failed' })];
    const files = exported('dracut', devices, { '/tmp/dhclient.eth1.dhcpopts': 'old' });
    assert.deepEqual(files.list('/tmp'), ['dhclient.bond0.dhcpopts']);
  });

  test('a DHCPv6 boot file is the root path only if it names a root', () => {
    const rootFrom = (url) => {
      const ipv6 = family('auto', [], { dhcp: { dhcp6_bootfile_url: url } });
      return sourced(exported('dracut', [device('eth0', { ipv6 })]).readText('/tmp/dhclient.eth0.dhcpopts'))
        .new_root_path;
    };
    assert.equal(rootFrom('nbd:[2001:db8::1]:root'), 'nbd:[2001:db8::1]:root');
    assert.equal(rootFrom('tftp://[2001:db8::1]/grub.efi'), undefined);
  });
});

describe('export for initramfs-tools', () => {
  test("gives ipconfig's variables, and no IPv6 file for a mere link-local address", () => {
    const files = exported('initramfs-tools', [LEASED]);
    assert.deepEqual(sourced(files.readText('/run/net-eth0.conf')), {
      DEVICE: 'eth0',
      PROTO: 'dhcp',
      IPV4ADDR: '198.51.100.50',
      IPV4BROADCAST: '198.51.100.255',
      IPV4NETMASK: '255.255.255.0',
      IPV4GATEWAY: '198.51.100.1',
      IPV4DNS0: '198.51.100.53',
      IPV4DNS1: '0.0.0.0',
      HOSTNAME: 'node1',
      DNSDOMAIN: 'a.example',
      NISDOMAIN: '',
      ROOTSERVER: '198.51.100.2',
      ROOTPATH: '/srv/root',
      filename: 'pxelinux.0',
      DHCPLEASETIME: '3600',
      DOMAINSEARCH: 'a.example b.example',
    });
    assert.equal(files.stat('/run/net6-eth0.conf'), undefined);
  });

  test("the kernel arguments' root server outranks the lease's", () => {
    const hints = JSON.stringify({ rootServers: [{ host: '203.0.113.9', port: 2049 }] });
    const files = exported('initramfs-tools', [LEASED], { '/run/NetworkManager/initrd/nm-configure.json': hints });
    assert.equal(sourced(files.readText('/run/net-eth0.conf')).ROOTSERVER, '203.0.113.9');
  });

  test('the host name of the kernel arguments stands in where no lease gives one', () => {
    const seeds = { '/run/NetworkManager/initrd/hostname': 'vault\n' };
    const ipv4 = family('manual', [{ address: '198.51.100.20', length: 24, origin: 'static' }]);
    const files = exported('initramfs-tools', [LEASED, device('eth1', { ipv4 })], seeds);
    const hostnameOf = (name) => sourced(files.readText(`/run/net-${name}.conf`)).HOSTNAME;
    assert.deepEqual([hostnameOf('eth0'), hostnameOf('eth1')], ['node1', 'vault']);
  });

  test('an IPv6-only interface has only the IPv6 file', () => {
    const addresses = [LINK_LOCAL, { address: '2001:db8::5', length: 64, origin: 'ra' }];
    const ipv6 = family('auto', addresses, { gateway: 'fe80::2', nameServers: ['2001:db8::53'] });
    const files = exported('initramfs-tools', [device('eth0.7', { ipv4: family('disabled', []), ipv6 })]);
    assert.equal(files.stat('/run/net-eth0.7.conf'), undefined);
    assert.deepEqual(sourced(files.readText('/run/net6-eth0.7.conf')), {
      DEVICE6: 'eth0.7',
      IPV6PROTO: 'dhcp6',
      IPV6ADDR: '2001:db8::5',
      IPV6NETMASK: '64',
      IPV6GATEWAY: 'fe80::2',
      IPV6DNS0: '2001:db8::53',
      IPV6DNS1: '',
      IPV6DOMAINSEARCH: '',
    });
  });
});

test("a server's text stays text when a shell sources it", () => {
  for (const text of ["'; echo run; '", '$(echo run) `echo run` $HOME', 'a\\', "\\'", '"', 'a\nb=c', '* ~ é', "'"]) {
    const ipv4 = { ...LEASED.ipv4, dhcp: { nis_domain: text, 'a;echo run': text } };
    const hostile = [{ ...LEASED, ipv4, rootPath: text, bootFile: text }];
    assert.deepEqual(sourced(exported('dracut', hostile).readText('/tmp/dhclient.eth0.dhcpopts')), {
      new_nis_domain: text,
      new_root_path: text,
      filename: text,
    });
    const { ROOTPATH, NISDOMAIN, filename } = sourced(
      exported('initramfs-tools', hostile).readText('/run/net-eth0.conf'),
    );
    assert.deepEqual([ROOTPATH, NISDOMAIN, filename], [text, text, text]);
  }
});
