import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, GENERATOR, labTest, OFFICE, RUNNER, SCRATCH } from '../support/lab.ts';

/** Longer than a test may take: a run that waits for these fails its test. */
const PATIENT = 'rd.net.timeout.carrier=3600 rd.net.timeout.dhcp=3600';
const LEASED = `${OFFICE.address}/24`;

const startBoot = (lab, cmdline, ...args) =>
  lab.spawn([RUNNER, '--configure-and-quit=initrd', `--cmdline=${cmdline} ${PATIENT}`, ...args]);

/** The second reminder comes after 5 s, well past the grace for undecided links. */
const stillWaitsFor = (run, name) => run.waitFor(new RegExp(`(waiting for ${name}:[\\s\\S]*){2}`));

const stored = (name, connection, ipv4) =>
  `[connection]\nid=${name}\ntype=ethernet\n${connection}\n[ipv4]\n${ipv4}\n[ipv6]\nmethod=disabled\n`;

async function storageNetwork(lab, ...options) {
  await lab.lan('storage', '203.0.113.1/24');
  await lab.dnsmasq('storage', '--dhcp-range=203.0.113.50,203.0.113.50,1h', ...options);
}

/** A TCP server that answers only through the switch `storage`. */
async function rootServer(lab, address) {
  await lab.netIp(`rule add pref 1 iif lan to ${address} blackhole`, 'rule add pref 2 lookup local', 'rule del pref 0');
  const script = `net.createServer((s) => s.on('error', () => {}).end()).listen(10809, '${address}', () => console.log('up'))`;
  await (await lab.spawn([process.execPath, '-e', script], { side: 'net' })).waitFor(/up/);
}

describe('alternatives', CONCURRENT, () => {
  labTest('one usable link is enough, whatever the others lack', async (lab) => {
    await lab.office();
    await lab.lan('silent');
    await lab.nic('eth1');
    await lab.nic('eth2', 'silent');
    assert.equal((await lab.boot(`ip=dhcp ${PATIENT}`)).status, 0);
    assert.deepEqual(await lab.addresses('eth0', 4), [LEASED]);
    assert.doesNotMatch(await lab.deviceState('eth1'), /connection-uuid/);
  });

  labTest('all links start at once, each with a metric of its own', async (lab) => {
    await lab.office();
    await storageNetwork(lab);
    await lab.nic('eth1', 'storage');
    assert.equal((await lab.boot(`ip=dhcp ${PATIENT}`, '--wait=all')).status, 0);
    assert.deepEqual((await lab.routes(4, 'default')).map(({ metric }) => metric).sort(), [100, 101]);
  });

  labTest('--wait=all waits for every candidate', async (lab) => {
    await lab.office();
    await lab.nic('eth1');
    const run = await startBoot(lab, 'ip=dhcp', '--wait=all');
    await stillWaitsFor(run, 'eth1');
    await lab.plug('eth1', 'lan');
    assert.equal((await run.exited).status, 0);
    assert.equal((await lab.addresses('eth1', 4)).length, 1);
  });

  for (const [title, cmdline, office, storage] of [
    ['a lease with no router', 'ip=dhcp', ['--dhcp-option=3'], []],
    ['under root=dhcp, a lease with no root path', 'ip=dhcp root=dhcp', [], ['--dhcp-option=17,203.0.113.1:/srv']],
    ['a link that does not reach the root server', 'ip=dhcp netroot=nbd:203.0.113.1:root', [], ['--dhcp-option=3']],
  ]) {
    labTest(`${title} does not end the wait for a slower card`, async (lab) => {
      await lab.office(...office);
      await storageNetwork(lab, ...storage);
      await rootServer(lab, '203.0.113.1');
      await lab.nic('eth1');
      await lab.nic('eth2');
      const run = await startBoot(lab, cmdline);
      await stillWaitsFor(run, 'eth1');
      await lab.plug('eth1', 'storage');
      assert.equal((await run.exited).status, 0);
      assert.deepEqual(await lab.addresses('eth1', 4), ['203.0.113.50/24']);
    });
  }

  labTest('the default route that leads to the root server wins', async (lab) => {
    await lab.office();
    await storageNetwork(lab);
    await lab.netIp('address add 198.18.0.9/32 dev lo');
    await rootServer(lab, '198.18.0.9');
    await lab.nic('eth1', 'storage');
    assert.equal((await lab.boot(`ip=dhcp netroot=nbd:198.18.0.9:root ${PATIENT}`, '--wait=all')).status, 0);
    assert.equal((await lab.json('route get 198.18.0.9'))[0].dev, 'eth1');
    assert.equal((await lab.routes(4, 'default')).length, 2);
  });

  labTest('a static address with no device goes to the first card with carrier', async (lab) => {
    await lab.lan('lan', '198.51.100.1/24');
    for (const name of ['eth0', 'eth1', 'eth2']) await lab.nic(name);
    const run = await startBoot(lab, 'ip=198.51.100.20::198.51.100.1:24:::none');
    await run.waitFor(/waiting for eth1/);
    await lab.plug('eth1', 'lan');
    assert.equal((await run.exited).status, 0);
    assert.deepEqual(await lab.addresses('eth1'), ['198.51.100.20/24']);
    assert.ok(!(await lab.link('eth0')).flags.includes('UP'));
    assert.equal(await lab.sysctl('net/ipv6/conf/eth0/accept_ra'), '1');
  });

  labTest('a stored profile beats the generated one, and stands in for it', async (lab) => {
    await lab.office();
    await lab.nic('eth1');
    lab.profile('own', stored('own', 'interface-name=eth0', 'method=manual\naddress1=198.51.100.20/24,198.51.100.1'));
    assert.equal((await lab.boot(`ip=dhcp ${PATIENT}`)).status, 0);
    assert.deepEqual(await lab.addresses('eth0'), ['198.51.100.20/24']);
  });
});

describe('required profiles', CONCURRENT, () => {
  labTest('bootdev= wins the default route, though it comes last', async (lab) => {
    await lab.office();
    await storageNetwork(lab);
    await lab.nic('eth1');
    const run = await startBoot(lab, 'ip=eth0:dhcp ip=eth1:dhcp bootdev=eth1');
    await eventually(async () => (await lab.routes(4, 'default')).length === 1);
    await lab.plug('eth1', 'storage');
    assert.equal((await run.exited).status, 0);
    assert.equal((await lab.json('route get 198.18.0.9'))[0].dev, 'eth1');
  });

  labTest('a stored profile counts only where its device is, or it has wait-device-timeout', async (lab) => {
    await lab.office();
    lab.profile('here', stored('here', 'interface-name=eth0', 'method=auto'));
    lab.profile('elsewhere', stored('elsewhere', 'interface-name=eth7', 'method=auto'));
    lab.files.write('/etc/NetworkManager/conf.d/wait.conf', '[device]\ncarrier-wait-timeout=3600000\n');
    assert.equal((await lab.configure(['--configure-and-quit=initrd'])).status, 0);

    lab.profile('elsewhere', stored('elsewhere', 'interface-name=eth7\nwait-device-timeout=200', 'method=auto'));
    const { status, stderr } = await lab.configure(['--configure-and-quit=initrd']);
    assert.equal(status, 1);
    assert.match(stderr, /error: eth7: no such device/);
  });

  labTest('one that asks for no address needs no carrier', async (lab) => {
    await lab.nic('eth0');
    lab.profile('bare', stored('bare', 'interface-name=eth0', 'method=disabled'));
    assert.equal((await lab.boot(PATIENT)).status, 0);
    assert.ok((await lab.link('eth0')).flags.includes('UP'));
  });

  labTest('a stored profile that fails gives way to the next', async (lab) => {
    await lab.lan('silent');
    await lab.nic('eth0', 'silent');
    lab.profile('dhcp', stored('dhcp', 'interface-name=eth0\nautoconnect-priority=1', 'method=auto\ndhcp-timeout=1'));
    lab.profile('spare', stored('spare', 'interface-name=eth0', 'method=manual\naddress1=198.51.100.20/24'));
    const { status, stderr } = await lab.boot(PATIENT);
    assert.equal(status, 0);
    assert.match(stderr, /warning: eth0: 'dhcp' has failed: .*DHCP/);
    assert.deepEqual(await lab.addresses('eth0'), ['198.51.100.20/24']);
  });

  labTest('a bridge needs only one of its ports', async (lab) => {
    await lab.office();
    await lab.nic('eth1');
    const { status, stderr } = await lab.boot(`bridge=br0:eth0,eth1,eth2 ip=br0:dhcp ${PATIENT}`);
    assert.equal(status, 0);
    assert.match(stderr, /warning: eth2: no such device/);
    assert.deepEqual(await lab.addresses('br0', 4), [LEASED]);
    assert.equal((await lab.link('eth1')).master, 'br0');
  });

  labTest('of two firmware paths one is enough, after the whole carrier time-out', async (lab) => {
    await lab.lan('lan', '198.51.100.1/24');
    for (const path of [0, 1]) {
      const mac = `02:00:00:00:02:0${path}`;
      await lab.nic(`eth${path}`, path === 0 ? 'lan' : undefined, mac);
      const table = { mac, index: path, flags: 3, origin: 1, 'ip-addr': `198.51.100.2${path}`, 'prefix-len': 24 };
      for (const [name, value] of Object.entries(table)) {
        lab.files.write(`${SCRATCH}/sys/firmware/ibft/ethernet${path}/${name}`, `${value}\n`);
      }
    }
    await lab.must([GENERATOR, '-d', `${SCRATCH}/sys`, '--', 'ip=ibft', 'rd.net.timeout.carrier=4']);
    const { status, stderr } = await lab.configure(['--configure-and-quit=initrd']);
    assert.equal(status, 0);
    assert.match(stderr, /waiting for eth1[\s\S]*warning: eth1: has no carrier/);
    assert.deepEqual(await lab.addresses('eth0', 4), ['198.51.100.20/24']);
  });
});

describe('cards that come and go', CONCURRENT, () => {
  labTest('one appears late, vanishes, and returns under another name that is then corrected', async (lab) => {
    await lab.office();
    const run = await startBoot(lab, 'ip=boot0:dhcp');
    await run.waitFor(/waiting for boot0: no such device/);
    await lab.nic('boot0');
    await eventually(async () => (await lab.link('boot0')).flags.includes('UP'));
    await lab.ip('link del boot0', 'link set eth0 name boot0');
    assert.equal((await run.exited).status, 0);
    assert.deepEqual(await lab.addresses('boot0', 4), [LEASED]);
  });

  labTest('carrier flaps while there is no server yet', async (lab) => {
    await lab.lan('lan', '198.51.100.1/24');
    await lab.nic('eth0', 'lan');
    const run = await startBoot(lab, 'ip=eth0:dhcp');
    await run.waitFor(/waiting for eth0: has carrier/);
    for (let flap = 0; flap < 5; flap++) await lab.netIp('link set to-eth0 down', 'link set to-eth0 up');
    await lab.dnsmasq('lan', '--dhcp-range=198.51.100.50,198.51.100.50,1h');
    assert.equal((await run.exited).status, 0);
    assert.deepEqual(await lab.addresses('eth0', 4), [LEASED]);
  });

  labTest('ifname= swaps two names, and renames a card that comes late', async (lab) => {
    await lab.office();
    await lab.nic('eth1', undefined, '02:00:00:00:01:02');
    const renames = `ifname=eth1:${OFFICE.mac} ifname=eth0:02:00:00:00:01:02 ifname=late0:02:00:00:00:01:03`;
    const run = await startBoot(lab, `${renames} ip=eth1:dhcp ip=late0:dhcp`);
    await run.waitFor(/waiting for late0/);
    await lab.nic('eth9', 'lan', '02:00:00:00:01:03');
    assert.equal((await run.exited).status, 0);
    assert.deepEqual(await lab.addresses('eth1', 4), [LEASED]);
    assert.equal((await lab.link('eth0')).address, '02:00:00:00:01:02');
    assert.equal((await lab.addresses('late0', 4)).length, 1);
  });
});
