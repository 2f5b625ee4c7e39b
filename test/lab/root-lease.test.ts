import assert from 'node:assert/strict';
import { bare, dhcpd, radvd, ready, SERVERS } from '../support/ip-lab.ts';
import { eventually, labTest } from '../support/lab.ts';

const LEASED = '2001:db8:1::500/128';
const SHORT_LEASES = `default-lease-time 4; min-lease-time 4; preferred-lifetime 4;
  subnet6 2001:db8:1::/64 { range6 ${LEASED}; }`;

labTest(
  'under a network root, a DHCPv6 address outlasts its lease and its server',
  async (lab) => {
    await bare(lab);
    await radvd(lab, 'AdvManagedFlag on;');
    const server = await dhcpd(lab, 6, SHORT_LEASES);
    const removals = await lab.watchRemovals();
    await ready(lab.boot('ip=eth0:dhcp6 root=nfs:[2001:db8:1::1]:/srv'));
    const daemon = await lab.daemon();
    await daemon.waitFor(/is active/);
    await server.stop();
    await daemon.waitFor(/the lease of 2001:db8:1::500 has ended, but the address is kept/);
    await eventually(async () => !/ip6_address/.test(await lab.deviceState('eth0')));
    assert.deepEqual(await lab.addresses('eth0', 6), [LEASED]);
    assert.deepEqual(await removals(), []);
  },
  SERVERS,
);
