import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, GENERATOR, labTest, OFFICE, RUNNER, SCRATCH, STATE } from '../support/lab.ts';

const LEASED = `${OFFICE.address}/24`;
const staticOn = (nic, address) => `ip=${address}::${OFFICE.router}:24::${nic}:none`;
const report = (lab) => JSON.parse(lab.files.read(`${STATE}/nm-configure-report.json`));

describe('the main job', CONCURRENT, () => {
  labTest('ip=dhcp gives an address, routes, DNS and state, and leaves no process', async (lab) => {
    await lab.office('--dhcp-option=17,nfs:198.51.100.9:/srv/root', '--dhcp-boot=boot.efi,,198.51.100.9');
    await lab.ip('link set lo down');
    const { status, stdout, stderr } = await lab.boot('ro quiet ip=dhcp');
    assert.equal(status, 0);
    assert.equal(stdout, '');
    assert.match(stderr, /eth0: 198\.51\.100\.50\/24 via 198\.51\.100\.1\n.*ready after/);

    const [address] = await lab.addressDetails('eth0', 4);
    assert.equal(`${address.local}/${address.prefixlen}`, LEASED);
    assert.ok(address.valid_life_time > 3000 && address.valid_life_time <= 3600);
    const routes = (await lab.routes()).map(({ dst, gateway, protocol, metric }) => [dst, gateway, protocol, metric]);
    assert.deepEqual(routes, [
      ['default', OFFICE.router, 'dhcp', 100],
      ['198.51.100.0/24', undefined, 'kernel', 100],
    ]);
    assert.ok((await lab.link('lo')).flags.includes('UP'));

    const [, uuid] = /^uuid=(.*)$/m.exec(lab.files.read(`${STATE}/system-connections/default_connection.nmconnection`));
    const state = (await lab.deviceState('eth0')).split('\n');
    for (const line of [
      'managed=true',
      `connection-uuid=${uuid}`,
      'nm-owned=false',
      'route-metric-default-effective=100',
      'root-path=nfs:198.51.100.9:/srv/root',
      'next-server=198.51.100.9',
      'dhcp-bootfile=boot.efi',
      `dhcp4.ip_address=${OFFICE.address}`,
    ]) {
      assert.ok(state.includes(line), line);
    }
    assert.match(lab.files.read(`${STATE}/internal-${uuid}-eth0.lease`), /^ADDRESS=198\.51\.100\.50$/m);
    assert.match(lab.files.read('/etc/resolv.conf'), /^nameserver 198\.51\.100\.53$/m);
    assert.deepEqual(lab.files.list('/var/lib/NetworkManager'), []);
    assert.equal(report(lab).outcome, 'ready');
    assert.deepEqual(await lab.strays(), []);
  });

  labTest('the generator and a lone copy of the runner do it in two steps', async (lab) => {
    await lab.office();
    await lab.must(['cp', RUNNER, `${SCRATCH}/alone`]);
    await lab.must([GENERATOR, '--', 'ip=198.51.100.20::198.51.100.1:24:node7:eth0:none']);
    assert.equal((await lab.run([`${SCRATCH}/alone`, '--configure-and-quit=initrd', '--no-daemon'])).status, 0);
    assert.deepEqual(await lab.addresses('eth0'), ['198.51.100.20/24']);
    assert.equal(await lab.sysctl('kernel/hostname'), 'node7');
  });

  labTest('/etc/initrd-release chooses the initrd mode, which invents no profile', async (lab) => {
    await lab.office();
    lab.files.write('/etc/initrd-release', '');
    assert.equal((await lab.configure([])).status, 0);
    assert.ok(!(await lab.link('eth0')).flags.includes('UP'));
    assert.ok(!lab.files.exists('/etc/resolv.conf'));
  });

  labTest('what others have put on the link stays', async (lab) => {
    await lab.office();
    await lab.ip('link set eth0 up', 'address add 203.0.113.7/24 dev eth0', 'route add 198.18.0.0/24 dev eth0');
    assert.equal((await lab.boot('ip=eth0:dhcp')).status, 0);
    assert.deepEqual((await lab.addresses('eth0', 4)).sort(), [LEASED, '203.0.113.7/24']);
    assert.equal((await lab.routes(4, '198.18.0.0/24')).length, 1);
  });
});

describe('a second run', CONCURRENT, () => {
  labTest('confirms the lease and changes no address or route', async (lab) => {
    const server = await lab.office();
    await lab.boot('ip=dhcp');
    const routes = await lab.routes(4, 'table all');
    const removals = await lab.watchRemovals();
    assert.equal((await lab.boot('ip=dhcp')).status, 0);
    await server.waitFor(/DHCPACK[\s\S]*DHCPREQUEST[\s\S]*DHCPACK/);
    assert.deepEqual(await removals(), []);
    assert.deepEqual(await lab.routes(4, 'table all'), routes);
  });

  labTest('keeps a valid lease whose server has gone', async (lab) => {
    const server = await lab.office();
    await lab.boot('ip=dhcp');
    await server.stop();
    assert.equal((await lab.boot('ip=dhcp')).status, 0);
    assert.deepEqual(await lab.addresses('eth0', 4), [LEASED]);
  });

  labTest('with other arguments replaces what the first one applied', async (lab) => {
    await lab.office();
    await lab.boot(`${staticOn('eth0', '198.51.100.20')} rd.route=203.0.113.0/24:198.51.100.2:eth0`);
    assert.equal((await lab.boot('ip=dhcp')).status, 0);
    assert.deepEqual(await lab.addresses('eth0', 4), [LEASED]);
    assert.deepEqual(
      (await lab.routes()).map(({ dst, protocol }) => `${dst} ${protocol}`),
      ['default dhcp', '198.51.100.0/24 kernel'],
    );
  });

  labTest('never removes an address under a network root', async (lab) => {
    await lab.office();
    await lab.boot('ip=eth0:dhcp ip=[2001:db8:1::20]:::64::eth0:dhcp root=nfs:198.51.100.1:/srv');
    assert.deepEqual(await lab.addresses('eth0'), [LEASED, '2001:db8:1::20/64']);
    const removals = await lab.watchRemovals();
    assert.equal((await lab.boot(`${staticOn('eth0', '198.51.100.20')} root=nfs:198.51.100.1:/srv`)).status, 0);
    assert.deepEqual(await removals(), []);
  });

  labTest('forgets a mistyped first try, and leaves another device as it is', async (lab) => {
    await lab.office();
    await lab.nic('eth1', 'lan');
    await lab.boot(`${staticOn('eth1', '198.51.100.21')} ip=eht0:dhcp rd.net.timeout.carrier=1`);
    assert.equal(report(lab).outcome, 'not-ready');
    assert.equal((await lab.boot('ip=eth0:dhcp')).status, 0);
    assert.deepEqual(await lab.addresses('eth1', 4), ['198.51.100.21/24']);
    assert.deepEqual(
      report(lab).devices.map(({ name }) => name),
      ['eth0', 'eth1'],
    );
  });
});

describe('a failure', CONCURRENT, () => {
  labTest('says for each device where it is stuck and what to try', async (lab) => {
    await lab.lan('silent');
    await lab.nic('eth0', 'silent', OFFICE.mac);
    await lab.nic('eth1');
    const timeouts = 'rd.net.timeout.dhcp=5 rd.net.timeout.carrier=5';
    const { status, stderr } = await lab.boot(`ip=eth0:dhcp ip=eth1:dhcp ip=eht1:dhcp ${timeouts}`);
    assert.equal(status, 1);
    assert.match(stderr, /waiting for eth1: has no carrier/);
    assert.match(stderr, /error: eth0: has carrier, sent \d+ DHCP requests in .* heard nothing; .*02:00:00:00:01:01/);
    assert.match(stderr, /error: eth1: has no carrier after .*; check the cable/);
    assert.match(stderr, /error: eht1: no such device .* did you mean eth1\?/);
    assert.equal(report(lab).problems.length, 3);
    assert.match(report(lab).devices[0].problem, /^has carrier, sent \d+ DHCP requests/);
  });

  labTest('names a static address that is taken, and who has it', async (lab) => {
    await lab.office();
    const { status, stderr } = await lab.boot(`ip=${OFFICE.router}:::24::eth0:none`);
    assert.equal(status, 1);
    assert.match(stderr, /eth0: 198\.51\.100\.1 is a duplicate: the host [\da-f:]{17} already uses it/);
    assert.deepEqual(await lab.addresses('eth0', 4), []);
  });

  labTest('names the rule that makes a device unmanaged', async (lab) => {
    await lab.office();
    lab.files.write('/etc/NetworkManager/NetworkManager.conf', '[keyfile]\nunmanaged-devices=interface-name:eth0\n');
    const { status, stderr } = await lab.boot('ip=eth0:dhcp');
    assert.equal(status, 1);
    assert.match(stderr, /eth0: is unmanaged: unmanaged-devices lists it \(\/etc\/.*conf:2\)/);
  });

  labTest('says so where there is no card at all', async (lab) => {
    const { status, stderr } = await lab.boot('ip=dhcp rd.net.timeout.carrier=1');
    assert.equal(status, 1);
    assert.match(stderr, /no wired card has appeared .*driver/);
  });

  labTest('--timeout ends a wait that the profile would prolong', async (lab) => {
    await lab.nic('eth0');
    const { status, stderr } = await lab.boot('ip=dhcp rd.net.timeout.carrier=3600', '--timeout=1');
    assert.equal(status, 1);
    assert.match(stderr, /error: eth0: has no carrier/);
  });

  labTest('wrong usage, a broken configuration and no privilege are exit 2', async (lab) => {
    await lab.office();
    const cases = [
      [await lab.configure(['--wait=some']), /--wait cannot be 'some'/],
      [await lab.configure(['--configure-and-quit=soon']), /use initrd or true/],
      [await lab.configure(['--config=/etc/absent.conf']), /absent\.conf/],
      [await lab.configure(['--cmdline=ip=dhcp'], { unprivileged: true }), /root.*CAP_NET_ADMIN/],
    ];
    for (const [{ status, stderr }, expected] of cases) {
      assert.equal(status, 2, stderr);
      assert.match(stderr, expected);
      assert.doesNotMatch(stderr, /^\s+at /m);
    }
    assert.deepEqual(await lab.addresses('eth0'), []);
  });
});
