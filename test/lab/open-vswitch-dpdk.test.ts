// DPDK's af_packet driver stands in for a NIC, so this needs neither hardware nor huge pages.
import assert from 'node:assert/strict';
import { assertReaches } from '../support/ip-lab.ts';
import { labTest } from '../support/lab.ts';
import { bridgeProfiles, ovsKeyfile, START_OPEN_VSWITCH } from '../support/open-vswitch.ts';

const START_WITH_DPDK = START_OPEN_VSWITCH.replace(
  /\$\(command .*\)/,
  `ovs-vsctl --no-wait set Open_vSwitch . other_config:dpdk-init=true other_config:dpdk-extra='"--no-huge --legacy-mem -m 512 --no-pci"'
  /usr/lib/openvswitch-switch-dpdk/ovs-vswitchd-dpdk`,
);

const dpdk = (name: string, port: string, options: object) =>
  ovsKeyfile(name, 'ovs-interface', name, port, { 'ovs-interface': { type: 'dpdk' }, 'ovs-dpdk': options });

labTest(
  'a DPDK interface carries the traffic of its bridge, and those that cannot be opened are named',
  async (lab) => {
    await lab.office();
    await lab.ip('link set eth0 up arp off');
    await lab.must('ethtool -K lan tx off', { side: 'net' });
    await lab.sh(START_WITH_DPDK);
    const profiles = [
      ...bridgeProfiles({ 'datapath-type': 'netdev' }, '198.51.100.7/24').filter(([id]) => id !== 'card'),
      dpdk('fast0', 'uplink', { devargs: 'net_af_packet0,iface=eth0', 'n-rxq-desc': 512, 'lsc-interrupt': 0 }),
      ovsKeyfile('bond', 'ovs-port', 'bond0', 'br0'),
      ...['lost0', 'lost1'].map((name) => dpdk(name, 'bond0', { devargs: `net_${name}` })),
    ];
    for (const profile of profiles) lab.profile(...profile);
    const { status, output } = await lab.boot('');
    assert.equal(status, 0, output);
    assert.deepEqual(output.match(/(?<=has not taken )\w+(?=.*devargs)/g).sort(), ['lost0', 'lost1']);
    await assertReaches(lab, '198.51.100.1');
    assert.match(await lab.must('ovs-appctl -t ovs-vswitchd-dpdk dpif/show'), /fast0 .*requested_rxq_descriptors=512/);
    assert.doesNotMatch((await lab.configure(['check'])).output, /not (applied|supported)/);
  },
  { packages: ['openvswitch-switch-dpdk', 'librte-net-af-packet23', 'librte-mempool-ring23'] },
);
