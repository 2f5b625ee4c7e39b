import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { toUtf8 } from '../../src/base/bytes.ts';
import { changedProperties } from '../../src/profile/inspect.ts';
import { readProfile } from '../../src/profile/read.ts';
import { writeProfile } from '../../src/profile/write.ts';
import { ibftCard, NBFT_PATH, nbftTable } from '../support/firmware-tables.ts';
import { generated } from '../support/generated.ts';
import { CONCURRENT, eventually, GENERATOR, labTest, PROFILES, STATE } from '../support/lab.ts';

const WITH_NETWORK_MANAGER = { packages: ['network-manager'] };
const THEIR_GENERATOR = '/usr/lib/NetworkManager/nm-initrd-generator';
const MAC = '02:00:5e:10:00:07';
const KEY = `${'A'.repeat(43)}=`;

const EVERY_ARGUMENT = `ip=dhcp,dhcp6 BOOTIF=01-02-00-5e-10-00-01 rd.neednet=1 rd.peerdns=0 nameserver=203.0.113.53
  ip=198.51.100.20:198.51.100.9:198.51.100.1:24:node7:eth0:off:::198.51.100.123 ip=eth1:link6:9000:${MAC}
  ip=[2001:db8::20]::[2001:db8::1]:64::eth2:none rd.route=[2001:db8:9::/48]:[2001:db8::2]:eth2 rd.ethtool=eth2:off:100
  bond=bond0:eth3,02-00-5e-10-00-04:mode=802.3ad,lacp_rate=fast:9000 vlan=bond0.42:bond0 bridge=br0:bond0.42,eth5
  team=team0:eth6 vlan=vlan7:02-00-5e-10-00-08 ib.pkey=ib0.8004 bond=bond1:ib1:mode=1 ip=enca10:dhcp ip=fw
  rd.znet=qeth,0.0.0a10,0.0.0a11,0.0.0a12,layer2=1 rd.net.dhcp.client-id=enca10:@rack2 rd.net.dhcp.vendor-class=a;b`;

const EVERY_TABLE = {
  ...ibftCard(0, { mac: MAC, origin: '1', 'ip-addr': '198.51.100.21', 'prefix-len': '24', vlan: '42' }),
  ...ibftCard(1, { mac: '02:00:5e:10:00:09', origin: '3' }),
  [NBFT_PATH]: nbftTable([{ mac: MAC, address: '2001:db8::21', length: 64, vlan: 11 }]),
  '/sys/firmware/devicetree/base/chosen/bootpath': '/lan:speed=100,duplex=full,bootp',
};

/** By type: what follows `[connection]`, with `|` for a line end. */
const STORED = {
  ethernet: `[ethernet]|mac-address-denylist=${MAC}|[ethtool]|feature-gro=false|[match]|driver=e1000*|[ipv4]|route1=203.0.113.0/24,198.51.100.2,7|route1_options=table=42|routing-rule1=pref 5 fwmark 7 lookup 42|dns-options=|[ipv6]|token=::7`,
  bridge: '[bridge]|vlan-filtering=yes|vlans=1 pvid untagged,5-7',
  vlan: 'controller=br0|port-type=bridge|[vlan]|parent=eth0|id=7|egress-priority-map=1:2|[bridge-port]|priority=7',
  dummy: 'controller=vrf0|port-type=vrf',
  vrf: '[vrf]|table=42',
  veth: '[veth]|peer=dev1',
  tun: '[tun]|mode=tap',
  macvlan: '[macvlan]|parent=eth0|mode=bridge',
  vxlan: '[vxlan]|id=7|remote=198.51.100.1',
  'ip-tunnel': '[ip-tunnel]|mode=gre|remote=198.51.100.1|input-key=7',
  wireguard: `[wireguard]|private-key=${KEY}|[wireguard-peer.${KEY}]|endpoint=198.51.100.1:7|allowed-ips=::/0`,
  wifi: '[wifi]|ssid=a;b|[wifi-security]|key-mgmt=wpa-psk|psk=hunter2hunter2',
  vpn: '[vpn]|service-type=org.example.vpn|remote=a|[vpn-secrets]|password=hunter2',
};

const parsed = (text) => readProfile(toUtf8(text), '/p/a').profile;

/** nmcli loads the text with the daemon's own reader, and prints what it understood. */
async function assertUnderstood(lab, text) {
  const profile = parsed(text);
  const command = ['nmcli', '--offline', 'connection', 'modify', 'connection.id', profile.connection.id];
  const { status, stdout, stderr } = await lab.run(command, { input: text });
  assert.equal(status, 0, `${stderr}\n${text}`);
  assert.deepEqual(changedProperties(profile, parsed(stdout)), [], text);
}

describe('profiles and the generator, against NetworkManager', CONCURRENT, () => {
  labTest(
    'NetworkManager loads every kind of generated profile, ports included, and loses nothing',
    async (lab) => {
      const { profiles, warnings } = generated(EVERY_ARGUMENT, EVERY_TABLE);
      assert.deepEqual(warnings, []);
      const kinds = (key) => [...new Set(profiles.flatMap(({ profile }) => profile.connection[key] ?? []))].sort();
      assert.deepEqual(kinds('type'), ['bond', 'bridge', 'ethernet', 'infiniband', 'team', 'vlan']);
      assert.deepEqual(kinds('port-type'), ['bond', 'bridge', 'team']);
      for (const { text } of profiles) await assertUnderstood(lab, text);
    },
    WITH_NETWORK_MANAGER,
  );

  labTest(
    "NetworkManager's daemon lists them all, and gives a file with no UUID the same one as we do",
    async (lab) => {
      const anonymous = { path: `${PROFILES}/anonymous`, text: '[ethernet]\n' };
      const files = [...generated(EVERY_ARGUMENT, EVERY_TABLE).profiles, anonymous];
      for (const { path, text } of files) lab.files.write(path, text, 0o600);
      lab.files.write('/etc/NetworkManager/NetworkManager.conf', '[keyfile]\nunmanaged-devices=*\n');
      await lab.systemBus();
      const daemon = await lab.spawn(['NetworkManager', '--debug']);
      // It makes devices only once it has read the profiles.
      await daemon.waitFor(/new Bond device/);
      const listed = await eventually(async () => {
        const { status, stdout } = await lab.run(['nmcli', '--get-values', 'UUID', 'connection']);
        return status === 0 && stdout;
      });
      const expected = files.map(({ path, text }) => readProfile(toUtf8(text), path).profile.connection.uuid);
      assert.deepEqual(listed.trim().split('\n').sort(), expected.sort());
    },
    WITH_NETWORK_MANAGER,
  );

  labTest(
    'NetworkManager loads the stored profiles that we write, and loses nothing',
    async (lab) => {
      for (const [type, lines] of Object.entries(STORED)) {
        const text = `[connection]|type=${type}|interface-name=dev0|${lines}`.replaceAll('|', '\n');
        await assertUnderstood(lab, writeProfile(parsed(text)));
      }
    },
    WITH_NETWORK_MANAGER,
  );

  labTest(
    "--stdout prints NetworkManager's blocks, and writes nothing",
    async (lab) => {
      const args = ['--stdout', '--', 'ip=::::node7:eth0:dhcp:9000', 'rd.net.timeout.carrier=45'];
      const comparable = async (program) =>
        (await lab.must([program, ...args])).replace(/^(uuid=.*|\[user\][^*]*)/gm, '').trimEnd();
      assert.equal(await comparable(GENERATOR), await comparable(THEIR_GENERATOR));
      assert.equal(await lab.sh(`find /run -path '${STATE}/*'`), '');
    },
    WITH_NETWORK_MANAGER,
  );

  labTest('a bad argument is a warning, and a second run writes the same files', async (lab) => {
    const run = async () => {
      const { status, stderr } = await lab.run([GENERATOR, '--', 'ip=eth0:dchp', 'bond=bond0:eth1,../../x']);
      assert.equal(status, 0);
      assert.match(stderr, /warning: ip=eth0:dchp: .*did you mean 'dhcp'/);
      return lab.sh(`cd ${STATE} && find . -type f | sort | xargs sha256sum && rm -r ${STATE}`);
    };
    const first = await run();
    assert.deepEqual(first.match(/\w+(?=\.nmconnection)/g), ['bond0', 'eth0', 'eth1']);
    assert.equal(await run(), first);
  });
});
