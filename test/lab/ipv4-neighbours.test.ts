// IPv4 on networks that differ from the usual: proxy ARP, a late cable, and a lease that no longer applies.
import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { bare, configure, notReady, ready, routeLines, scriptedServer, squat, store } from '../support/ip-lab.ts';
import { CONCURRENT, eventually, type Lab, labTest, OFFICE } from '../support/lab.ts';
import { hasAddresses, startDaemon } from './daemon/helpers.ts';

const OWN = '198.51.100.20';
const STATIC = { method: 'manual', address1: `${OWN}/24`, 'dad-timeout': 1000 };
const BOOT = `ip=${OWN}:::24::eth0:none`;

/** A local route makes the router answer ARP for the whole subnet. */
const answerAllArp = (lab: Lab) => lab.netIp('route add local 198.51.100.0/24 dev lo', 'link set lo up');
const mtuIs = (lab: Lab, mtu: number) => eventually(async () => assert.equal((await lab.link('eth0')).mtu, mtu));

describe('IPv4 conflict detection', CONCURRENT, () => {
  labTest('a router that answers ARP for every address is no conflict', async (lab) => {
    await bare(lab);
    await answerAllArp(lab);
    store(lab, { ipv4: STATIC });
    assert.match(await ready(configure(lab, '--log-level=info')), /answers ARP for every address/);
    assert.deepEqual(await lab.addresses('eth0', 4), [`${OWN}/24`]);
  });

  labTest('rd.net.acd=0 skips the check, and the address is still announced', async (lab) => {
    await bare(lab);
    await squat(lab, `${OWN}/24`);
    await notReady(lab.boot(BOOT), /is a duplicate/);
    await lab.netIp('link delete squatter', `neighbour replace ${OWN} lladdr 02:00:00:00:00:bb dev lan nud stale`);
    await ready(lab.boot(`${BOOT} rd.net.acd=0`));
    await eventually(async () =>
      assert.match(await lab.must(`ip -n net neighbour show ${OWN}`), new RegExp(OFFICE.mac)),
    );
    await ready(lab.configure(['flush']));
    await squat(lab, `${OWN}/24`);
    await ready(lab.boot(`${BOOT} rd.net.acd=0`));
  });

  labTest('an address that was added without carrier is checked when the cable comes', async (lab) => {
    await bare(lab);
    await lab.unplug('eth0');
    await squat(lab, `${OWN}/24`);
    lab.files.write('/etc/NetworkManager/conf.d/test.conf', '[main]\nignore-carrier=*\n');
    store(lab, { ipv4: { ...STATIC, address2: '198.51.100.21/24' } });
    await lab.daemon();
    await hasAddresses(lab, 'eth0', `${OWN}/24`, '198.51.100.21/24');
    await lab.plug('eth0', 'lan');
    await hasAddresses(lab, 'eth0', '198.51.100.21/24');
  });
});

describe('a leased MTU', CONCURRENT, () => {
  const JUMBO = { 26: [9000 >> 8, 9000 & 0xff] };

  labTest('ends with its lease, also where no other lease follows', async (lab) => {
    await bare(lab);
    const server = await scriptedServer(lab, { options: { ...JUMBO, 51: [0, 0, 0, 3] } });
    store(lab, { ipv4: { method: 'auto' } });
    await startDaemon(lab);
    await mtuIs(lab, 9000);
    server.silent = true;
    await mtuIs(lab, 1500);
  });

  labTest('is undone by a later run that has no lease', async (lab) => {
    await bare(lab);
    const server = await scriptedServer(lab, { options: JUMBO });
    store(lab, { ipv4: { method: 'auto' } });
    await ready(configure(lab));
    await mtuIs(lab, 9000);
    store(lab, { ipv4: STATIC });
    server.silent = true;
    await ready(configure(lab));
    assert.equal((await lab.link('eth0')).mtu, 1500);
  });
});

labTest('blackhole routes and /128 addresses have the routes that NetworkManager gives them', async (lab) => {
  await bare(lab);
  const ipv6 = { method: 'manual', address1: '2001:db8:1::20/128' };
  store(lab, {
    ipv4: { ...STATIC, 'dad-timeout': 0, route1: '203.0.113.0/24', route1_options: 'type=blackhole' },
    ipv6,
  });
  await ready(configure(lab));
  assert.deepEqual(await routeLines(lab, 4, 'type blackhole'), [
    'blackhole 203.0.113.0/24 proto static scope link metric 100',
  ]);
  assert.deepEqual(await routeLines(lab, 6), ['2001:db8:1::20 dev eth0 proto kernel metric 100']);
  await ready(lab.configure(['flush']));
  assert.deepEqual(await routeLines(lab, 4), []);
});
