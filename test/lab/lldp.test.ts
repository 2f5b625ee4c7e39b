import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, type Lab, labTest, SCRATCH } from '../support/lab.ts';
import { IEEE_802_1, lldpFrame, tlv } from '../support/lldp.ts';
import { fixed, startDaemon, wired } from './daemon/helpers.ts';

const FRAME = lldpFrame('swp12', 2, tlv(5, 'rack7-top\x1b[2J'), tlv(127, IEEE_802_1, [1, 0, 30]));
const TOOLS = { packages: ['socat', 'network-manager'] };

/** The switch at the far end of eth0's cable announces itself until the process is stopped. */
async function announce(lab: Lab) {
  const octal = Array.from(FRAME, (byte) => `\\${byte.toString(8).padStart(3, '0')}`).join('');
  await lab.sh(`printf '${octal}' >${SCRATCH}/frame`);
  const script = `while :; do socat -u OPEN:${SCRATCH}/frame INTERFACE:to-eth0; sleep 0.3; done`;
  return lab.spawn(['sh', '-c', script], { side: 'net' });
}

describe('LLDP', CONCURRENT, () => {
  for (const [link, cmdline] of [
    ['eth0', 'ip=eth0:dhcp'],
    ['br0', 'bridge=br0:eth0 ip=br0:dhcp'],
  ])
    labTest(
      `names the switch port when DHCP on ${link} hears nothing`,
      async (lab) => {
        await lab.lan('lan');
        await lab.nic('eth0', 'lan');
        await announce(lab);
        const { status, output } = await lab.boot(`${cmdline} rd.net.timeout.dhcp=5 rd.net.dhcp.retry=1`);
        assert.equal(status, 1);
        assert.match(output, new RegExp(`error: ${link}: .*heard nothing`));
        assert.ok(
          output.includes('LLDP says that eth0 is on port "swp12" of the switch "rack7-top\\x1b[2J", untagged VLAN 30'),
          output,
        );
      },
      TOOLS,
    );

  labTest(
    'lists neighbours on D-Bus once a reapply asks for them, until they expire',
    async (lab) => {
      await lab.lan('lan');
      await lab.nic('eth0', 'lan');
      lab.profile('uplink', wired('uplink', 'eth0', fixed('198.51.100.20/24')));
      await lab.systemBus();
      await startDaemon(lab);
      const sender = await announce(lab);
      const list = () => lab.must('nmcli -t -f all device lldp list ifname eth0');
      await eventually(async () => assert.doesNotMatch(await list(), /swp12/));
      await lab.must('nmcli device modify eth0 connection.lldp 1');
      await eventually(async () =>
        assert.match(await list(), /CHASSIS-ID:02:00:5E:10:00:FE\n.*PORT-ID:swp12\n[\s\S]*PVID:30\n/),
      );
      await sender.stop();
      await eventually(async () => assert.doesNotMatch(await list(), /swp12/));
    },
    TOOLS,
  );
});
