import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, labTest } from '../support/lab.ts';

const FOLDER = '/etc/NetworkManager/system-connections';
const head = (id, type, name) => `[connection]\nid=${id}\ntype=${type}\ninterface-name=${name}\n`;
const port = (name, controller, type) => `${head(name, 'ethernet', name)}master=${controller}\nslave-type=${type}\n`;
const manual = (address, more = '') => `[ipv4]\nmethod=manual\naddress1=${address}\n${more}\n[ipv6]\nmethod=disabled\n`;

describe('arguments', CONCURRENT, () => {
  labTest('finds the way to a host over a VLAN on a bond, and says what is lost', async (lab) => {
    await lab.office();
    for (const name of ['eth1', 'eth2', 'eth3']) await lab.nic(name);
    lab.profile('uplink', `${head('uplink', 'ethernet', 'eth0')}[ipv4]\ndns-search=example.org;\n`);
    lab.profile(
      'bond',
      `${head('bond', 'bond', 'bond0')}[bond]\nmode=802.3ad\n[ethernet]\nmtu=9000\n${manual('198.18.0.2/24')}`,
    );
    for (const name of ['eth1', 'eth2']) lab.profile(name, port(name, 'bond0', 'bond'));
    const routes = 'route1=203.0.113.0/24,198.19.0.1\nroute2=198.19.9.0/24,198.19.0.1';
    lab.profile(
      'san',
      `${head('san', 'vlan', 'bond0.42')}[vlan]\nid=42\nparent=bond0\n${manual('198.19.0.2/24', routes)}`,
    );
    const bond = 'bond=bond0:eth1,eth2:mode=802.3ad:9000 vlan=bond0.42:bond0';
    const address = 'ip=198.19.0.2:::255.255.255.0::bond0.42:none';

    const way = await lab.configure(['arguments', '--to=203.0.113.9']);
    assert.equal(way.output, `${bond} ${address} rd.route=203.0.113.0/24:198.19.0.1:bond0.42 rd.neednet=1\n`);
    assert.equal(way.status, 0);

    const named = await lab.configure(['arguments', 'uplink']);
    assert.equal(named.stdout, 'ip=eth0:dhcp rd.neednet=1\n');
    assert.match(named.stderr, /uplink: ipv4\.dns-search: no argument can say this/);

    const all = JSON.parse((await lab.configure(['arguments', '--json'])).stdout);
    assert.deepEqual(all.profiles.map(({ id }) => id).sort(), ['bond', 'eth1', 'eth2', 'san', 'uplink']);
    assert.deepEqual(
      all.diagnostics.map(({ subject }) => subject),
      ['uplink: ipv4.dns-search'],
    );

    for (const [args, message] of [
      [['uplnk'], /no stored profile .* 'uplnk'; did you mean uplink\?/],
      [['--to=203.0.113.9:3260'], /no address or host name/],
      [['--to=2001:db8:9::9', 'san'], /no profile has a route to 2001:db8:9::9/],
    ]) {
      const { status, stdout, stderr } = await lab.configure(['arguments', ...args]);
      assert.deepEqual([status, stdout], [2, '']);
      assert.match(stderr, message);
    }
  });

  labTest('gives arguments with which an initrd brings up the same bridge', async (lab) => {
    await lab.office();
    const more = 'gateway=198.51.100.1\ndns=203.0.113.53;\nroute1=198.18.0.0/16,198.51.100.2';
    lab.profile('br0', `${head('br0', 'bridge', 'br0')}[bridge]\nstp=false\n${manual('198.51.100.20/24', more)}`);
    lab.profile('eth0', port('eth0', 'br0', 'bridge'));
    const network = async () => [
      await lab.sh('ip route'),
      (await lab.link('eth0')).master,
      lab.files.read('/etc/resolv.conf'),
    ];
    assert.equal((await lab.configure(['--configure-and-quit=true'])).status, 0);
    const before = await network();
    const { stdout, stderr } = await lab.configure(['arguments']);
    assert.equal(stderr, '');
    await lab.configure(['flush']);
    for (const name of ['br0', 'eth0']) lab.files.remove(`${FOLDER}/${name}.nmconnection`);
    assert.equal((await lab.boot(stdout)).status, 0);
    assert.deepEqual(await network(), before);
  });
});
