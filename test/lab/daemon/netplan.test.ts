import assert from 'node:assert/strict';
import { eventually, labTest } from '../../support/lab.ts';
import { nmcli, serve, shows } from '../dbus/setup.ts';
import { hasAddresses, LEASED } from './helpers.ts';

const yaml = (bridgeAddress: string): string => `network:
  version: 2
  renderer: NetworkManager
  ethernets:
    eth0:
      dhcp4: true
      mtu: 1400
    eth1: {}
  bridges:
    br0:
      interfaces: [eth1]
      parameters: {stp: false}
      addresses: [${bridgeAddress}, "2001:db8:2::5/64"]
      nameservers: {addresses: [198.18.0.53], search: [example.test]}
      routes:
        - {to: 203.0.113.0/24, via: 198.18.0.1, metric: 50}
`;

labTest(
  "applies what netplan's generator writes, and keeps the profiles when it writes them again",
  async (lab) => {
    const generate = (bridgeAddress: string) => {
      lab.files.write('/etc/netplan/site.yaml', yaml(bridgeAddress), 0o600);
      return lab.must('/usr/lib/netplan/generate');
    };
    await lab.lan('other', '198.18.0.1/24');
    await lab.nic('eth1', 'other');
    await generate('198.18.0.5/24');
    const { daemon } = await serve(lab);
    await hasAddresses(lab, 'br0', '198.18.0.5/24', '2001:db8:2::5/64');
    assert.deepEqual(await lab.addresses('eth0', 4), [LEASED]);
    assert.deepEqual([(await lab.link('eth0')).mtu, (await lab.link('eth1')).master], [1400, 'br0']);
    const [{ gateway, metric }] = await lab.routes(4, '203.0.113.0/24');
    assert.deepEqual([gateway, metric], ['198.18.0.1', 50]);
    await eventually(() => assert.match(lab.files.read('/etc/resolv.conf'), /example.test.*198.18.0.53/s));
    // NetworkManager 1.42.4 gives the file this UUID.
    await shows(lab, '-g GENERAL.UUID connection show netplan-eth0', '626dd384-8b3d-3690-9511-192b2c79b3fd');

    const removals = await lab.watchRemovals();
    await generate('198.18.0.6/24');
    await nmcli(lab, 'connection reload && nmcli device reapply br0');
    assert.deepEqual([await lab.addresses('br0', 4), await removals()], [['198.18.0.6/24'], ['198.18.0.5/24']]);
    assert.doesNotMatch(daemon.output, /netplan-.*(unknown|not applied)/);
  },
  { packages: ['network-manager', 'netplan.io'] },
);
