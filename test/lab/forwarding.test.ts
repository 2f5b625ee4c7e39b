import assert from 'node:assert/strict';
import { configure, ready, store } from '../support/ip-lab.ts';
import { labTest, SCRATCH } from '../support/lab.ts';

labTest('ipv4.forwarding decides whether packets pass from one link to another', async (lab) => {
  const inGuest = `nsenter --net=${SCRATCH}/guest`;
  await lab.office();
  await lab.netIp('route add 203.0.113.0/24 via 198.51.100.7');
  await lab.sh(`touch ${SCRATCH}/guest; unshare --net=${SCRATCH}/guest true
    ip link add eth1 type veth peer name guest0 netns ${SCRATCH}/guest
    ${inGuest} sh -c 'ip link set guest0 up; ip address add 203.0.113.2/24 dev guest0; ip route add default via 203.0.113.1'`);
  const route = async (forwarding: number) => {
    store(lab, { ipv4: { method: 'manual', address1: '198.51.100.7/24', forwarding } });
    store(lab, { ipv4: { method: 'manual', address1: '203.0.113.1/24', forwarding } }, 'eth1');
    await ready(configure(lab));
    return (await lab.run([...inGuest.split(' '), 'timeout', '2', 'bash', '-c', ': </dev/tcp/198.51.100.1/9'])).stderr;
  };
  assert.match(await route(1), /Connection refused/);
  assert.doesNotMatch(await route(0), /Connection refused/);
});
