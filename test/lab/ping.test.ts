import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, type Lab, labTest } from '../support/lab.ts';

const ONCE = ['--configure-and-quit=initrd'];

async function network(lab: Lab, settings: string, ...routers: string[]) {
  await lab.lan('lan', ...routers);
  await lab.nic('eth0', 'lan');
  const ipv4 = '[ipv4]\nmethod=manual\naddress1=198.51.100.20/24,198.51.100.1';
  const ipv6 = '[ipv6]\nmethod=manual\naddress1=2001:db8:1::20/64';
  lab.profile('uplink', `[connection]\nid=uplink\ntype=ethernet\ninterface-name=eth0\n${settings}\n${ipv4}\n${ipv6}\n`);
}

describe('waiting for a ping', CONCURRENT, () => {
  labTest('is not ready until the gateway answers', async (lab) => {
    await network(lab, 'gateway-ping-timeout=600', '198.51.100.1/24');
    await lab.sysctl('net/ipv4/icmp_echo_ignore_all', 1, { side: 'net' });
    assert.match((await lab.configure(['plan'])).stdout, /an answer\s+to\s+a\s+ping\s+\(600\s+s\)/);
    let hasEnded = false;
    const running = lab.configure(ONCE).finally(() => {
      hasEnded = true;
    });
    const received = async () => Number(/^Icmp: (\d+)/m.exec(await lab.must('cat /proc/net/snmp', { side: 'net' }))[1]);
    await eventually(async () => (await received()) >= 3);
    assert.equal(hasEnded, false);
    await lab.sysctl('net/ipv4/icmp_echo_ignore_all', 0, { side: 'net' });
    const { status, output } = await running;
    assert.equal(status, 0);
    assert.doesNotMatch(output, /no answer/);
  });

  const ADDRESSES = 'ip-ping-addresses=198.51.100.7;2001:db8:1::1;';

  labTest('makes do with one of several addresses', async (lab) => {
    await network(lab, `${ADDRESSES}\nip-ping-timeout=600`, '2001:db8:1::1/64');
    const { status, output } = await lab.configure(ONCE);
    assert.equal(status, 0);
    assert.doesNotMatch(output, /no answer/);
  });

  labTest('names the address that stayed silent where all are required, and goes on', async (lab) => {
    await network(lab, `${ADDRESSES}\nip-ping-timeout=4\nip-ping-addresses-require-all=1`, '2001:db8:1::1/64');
    const { status, output } = await lab.configure(ONCE);
    assert.equal(status, 0);
    assert.match(output, /eth0: no answer to a ping from 198\.51\.100\.7 in 4 s \(ip-ping-timeout\)/);
  });

  labTest('check notices addresses with no time limit', async (lab) => {
    await network(lab, ADDRESSES);
    assert.match((await lab.configure(['check'])).output, /nothing is pinged without a time limit/);
  });
});
