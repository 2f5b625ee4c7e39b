import assert from 'node:assert/strict';
import { test } from 'node:test';
import { DAEMON, eventually, Lab, PROJECT } from '../support/lab.ts';
import { openVpnServer, prepareOpenVpn, WITH_OPENVPN } from '../support/openvpn.ts';
import { CONFIGURATION, connect, installPolicy, LIBNM_WARNINGS, POLICY, strictBus, uplink } from './dbus/setup.ts';

const PLUGIN_POLICY = '/usr/share/dbus-1/system.d/nm-openvpn-service.conf';
const STOCK_POLICY = '/usr/share/dbus-1/system.d/org.freedesktop.NetworkManager.conf';

/** Without what is random or counted, and with the lines of each step sorted. */
const comparable = (text: string): string[] =>
  text
    .replace(/^(\(process:.*|Hint: .*)?\n/gm, '')
    .replace(/[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/g, 'UUID')
    .replace(/(\/org\/freedesktop\/NetworkManager\/\w+)\/\d+/g, '$1/N')
    .replace(/^IP6\.GATEWAY:::$/gm, 'IP6.GATEWAY:')
    // After a reconnection NetworkManager adds a second default route, which has no gateway.
    .replace(/^default dev tun0 proto static scope link .*\n/gm, '')
    .replace(/^(IP4\.ROUTE|VPN\.CFG)\[\d+\]/gm, '$1')
    .split(/^(?=\$ )/m)
    .flatMap((step) => step.trimEnd().split('\n').sort());

async function transcriptOf(daemon: string): Promise<string> {
  const lab = await Lab.open(WITH_OPENVPN);
  try {
    lab.files.write(CONFIGURATION, '[main]\nno-auto-default=*\nplugins=keyfile\nrc-manager=file\n');
    lab.profile('uplink', uplink('198.51.100.20/24,198.51.100.1\ndns=198.51.100.53'));
    installPolicy(lab);
    await prepareOpenVpn(lab);
    const policy = strictBus(daemon === DAEMON ? POLICY : STOCK_POLICY, PLUGIN_POLICY);
    const [server] = await Promise.all([openVpnServer(lab), lab.office(), lab.systemBus(policy)]);
    await lab.spawn([daemon, '--no-daemon']);
    await connect(lab);
    await eventually(() => lab.files.read('/etc/resolv.conf').includes('198.51.100.53'));
    const part = async (name: string): Promise<string> => {
      const script = await lab.run([`${PROJECT}/test/lab/vpn/script.sh`, name], {
        env: LIBNM_WARNINGS,
        timeout: 240_000,
      });
      assert.equal(script.status, 0, `${daemon}: ${script.output.slice(-2000)}\n${await lab.describe()}`);
      return script.output;
    };
    const up = await part('up');
    await server.stop();
    await (await openVpnServer(lab)).waitFor(/PUSH_REPLY/);
    return up + (await part('back')) + (await part('down'));
  } finally {
    await lab.close();
  }
}

test('OpenVPN is imported, comes up, outlasts its server and goes down as with NetworkManager', async () => {
  const [ours, theirs] = await Promise.all([DAEMON, 'NetworkManager'].map(transcriptOf));
  assert.doesNotMatch(ours, /libnm|WARNING|CRITICAL/);
  assert.match(ours, /^\$ reaches 198\.19\.0\.1\ndev tun0\nsrc 198\.18\.0\.2\nexit 0$/m);
  assert.match(ours, /^\$ reaches 203\.0\.113\.10\ndev eth0\n/m);
  assert.deepEqual(comparable(ours), comparable(theirs));
});
