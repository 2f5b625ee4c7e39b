import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, labTest, OFFICE, STATE } from '../../support/lab.ts';
import { configure, defaultRoutes, fixed, hasAddresses, LEASED, startDaemon, uplink, wired } from './helpers.ts';

const RUN_PROFILES = `${STATE}/system-connections`;

describe("the daemon's policy", CONCURRENT, () => {
  labTest('gives a new card an automatic profile, which goes with the card or at the wish of the user', async (lab) => {
    configure(lab, '[main]\nno-auto-default=eth1\n');
    const daemon = await startDaemon(lab);
    await lab.office();
    await lab.nic('eth1', 'lan');
    await hasAddresses(lab, 'eth0', LEASED);
    assert.deepEqual(lab.files.list(RUN_PROFILES), ['Wired connection 1.nmconnection']);
    await lab.ip('link del eth0');
    await eventually(() => lab.files.list(RUN_PROFILES).length === 0);

    await lab.nic('eth0', 'lan', OFFICE.mac);
    await hasAddresses(lab, 'eth0', LEASED);
    lab.files.remove(`${RUN_PROFILES}/Wired connection 1.nmconnection`);
    await daemon.kill('SIGUSR2');
    await hasAddresses(lab, 'eth0');
    await daemon.stop();
    assert.equal(lab.files.read('/var/lib/NetworkManager/no-auto-default.state'), 'interface-name:=eth0\n');
    await startDaemon(lab);
    assert.deepEqual([lab.files.list(RUN_PROFILES), await lab.addresses('eth1')], [[], []]);
  });

  labTest('follows the cable after its grace time, unless carrier is ignored', async (lab) => {
    await uplink(lab);
    const cards = { eth1: '203.0.113.1/24', eth2: '198.18.0.1/24' };
    for (const [nic, address] of Object.entries(cards)) {
      await lab.nic(nic, 'lan');
      lab.profile(nic, wired(nic, nic, fixed(address)));
    }
    const grace = (nic: string, time: number) => `[device-${nic}]\nmatch-device=${nic}\ncarrier-wait-timeout=${time}\n`;
    configure(lab, `[main]\nignore-carrier=eth2\n${grace('eth0', 2000)}${grace('eth1', 600_000)}${grace('eth2', 1)}`);
    await startDaemon(lab);
    await hasAddresses(lab, 'eth0', LEASED);
    const removed = await lab.watchRemovals();
    for (const nic of ['eth2', 'eth1', 'eth0']) await lab.unplug(nic);
    await hasAddresses(lab, 'eth0');
    await eventually(() => assert.doesNotMatch(lab.files.read('/etc/resolv.conf'), /nameserver/));
    for (const nic of ['eth1', 'eth0']) await lab.plug(nic, 'lan');
    await hasAddresses(lab, 'eth0', LEASED);
    assert.deepEqual(await removed(), [LEASED]);
  });

  labTest('gets a new lease when the cable moves to another network within the grace time', async (lab) => {
    await uplink(lab);
    await lab.lan('other', '203.0.113.1/24');
    await lab.dnsmasq('other', '--dhcp-range=203.0.113.9,203.0.113.9,1h');
    configure(lab, '[device]\ncarrier-wait-timeout=600000\n');
    await startDaemon(lab);
    await hasAddresses(lab, 'eth0', LEASED);
    await lab.unplug('eth0');
    await lab.plug('eth0', 'other');
    await hasAddresses(lab, 'eth0', '203.0.113.9/24');
  });

  labTest('tries a failing profile as often as it says, then the next one', async (lab) => {
    await lab.lan('lan');
    await lab.nic('eth0', 'lan');
    const preferred = 'autoconnect-priority=5\nautoconnect-retries=2';
    lab.profile('dhcp', wired('dhcp', 'eth0', 'method=auto\ndhcp-timeout=1', preferred));
    lab.profile('fallback', wired('fallback', 'eth0', fixed('198.51.100.20/24')));
    const daemon = await lab.daemon();
    await hasAddresses(lab, 'eth0', '198.51.100.20/24');
    assert.equal(daemon.output.match(/warning: eth0.*DHCP/g)?.length, 2);
  });

  labTest('prefers, among equals, the profile that was used last', async (lab) => {
    await lab.lan('lan');
    await lab.nic('eth0', 'lan');
    const uuid = (n: number) => `00000000-0000-4000-8000-00000000000${n}`;
    for (const n of [1, 2, 3])
      lab.profile(`p${n}`, wired(`p${n}`, 'eth0', fixed(`198.51.100.${n}/24`), `uuid=${uuid(n)}`));
    lab.files.write('/var/lib/NetworkManager/timestamps', `[timestamps]\n${uuid(1)}=5\n${uuid(2)}=9\n`);
    await startDaemon(lab);
    await hasAddresses(lab, 'eth0', '198.51.100.2/24');
  });

  labTest('adds ports to a bridge in the order of their names, and one that comes later', async (lab) => {
    await lab.lan('lan');
    lab.profile(
      'br0',
      `${wired('br0', 'br0', fixed('198.51.100.20/24')).replace('ethernet', 'bridge')}[bridge]\nstp=false\n`,
    );
    for (const nic of ['eth0', 'eth1', 'eth2']) {
      lab.profile(
        nic,
        `[connection]\nid=${nic}\ntype=ethernet\ninterface-name=${nic}\nmaster=br0\nslave-type=bridge\n`,
      );
    }
    for (const nic of ['eth2', 'eth1']) await lab.nic(nic);
    configure(lab, '[main]\nignore-carrier=*\n');
    await startDaemon(lab);
    await lab.nic('eth0');
    await eventually(async () => {
      const ports = await lab.json<{ ifname: string; linkinfo: { info_slave_data: { no: string } } }>(
        'link show master br0',
      );
      const numbers = ports.map(({ ifname, linkinfo }) => `${Number(linkinfo.info_slave_data.no)} ${ifname}`);
      assert.deepEqual(numbers.sort(), ['1 eth1', '2 eth2', '3 eth0']);
    });
  });

  labTest('goes on renewing, and hears new advertisements', async (lab) => {
    const server = await lab.office('--dhcp-option=option:T1,3', '--dhcp-option=option:T2,100');
    await startDaemon(lab);
    const removed = await lab.watchRemovals();
    await server.waitFor(/(DHCPACK[\s\S]*){3}/);
    await lab.dnsmasq('lan', '--enable-ra', '--dhcp-range=2001:db8:1::,ra-only', '--ra-param=lan,4');
    await eventually(async () => assert.match((await lab.addresses('eth0', 6)).join(), /^2001:db8:1:/));
    assert.deepEqual(await removed(), []);
  });

  labTest('lets go of a device that a reload makes unmanaged, and takes it back', async (lab) => {
    await uplink(lab);
    const daemon = await startDaemon(lab);
    configure(lab, '[keyfile]\nunmanaged-devices=eth0\n');
    await daemon.kill('SIGHUP');
    await eventually(() => assert.doesNotMatch(lab.files.read('/etc/resolv.conf'), /nameserver/));
    await lab.ip('address flush dev eth0');
    configure(lab, '');
    await daemon.kill('SIGHUP');
    await hasAddresses(lab, 'eth0', LEASED);
  });

  labTest('catches up after more netlink events than its socket holds', async (lab) => {
    await uplink(lab);
    lab.profile('late', wired('late', 'eth1', fixed('203.0.113.7/24')));
    await lab.nic('noise');
    configure(lab, '[keyfile]\nunmanaged-devices=noise\n');
    const daemon = await startDaemon(lab, '--log-level=DEBUG');
    await hasAddresses(lab, 'eth0', LEASED);
    await daemon.kill('SIGSTOP');
    const drops = async () => Number(await lab.sh("awk 'NR > 1 { sum += $9 } END { print sum }' /proc/net/netlink"));
    const noise = Array.from({ length: 4000 }, (_, at) => `link set noise mtu ${1400 + (at % 2)}`);
    while ((await drops()) === 0) await lab.ip(...noise);
    await lab.nic('eth1', 'lan');
    await lab.ip('route del default');
    await daemon.kill('SIGCONT');
    await hasAddresses(lab, 'eth1', '203.0.113.7/24');
    await lab.ip('link del eth0');
    await eventually(() => assert.doesNotMatch(lab.files.read('/etc/resolv.conf'), /nameserver/));
    assert.deepEqual(await defaultRoutes(lab), []);
  });
});
