// Boots a guest with simulated radios for the test file that imports this. air.sh lists the networks.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { after, before } from 'node:test';
import { strictBus } from '../../lab/dbus/setup.ts';
import { DOT1X } from '../../support/authenticator.ts';
import { eventually, Lab, PROFILES, PROJECT } from '../../support/lab.ts';
import { bootShell, type Machine, PACKAGE, SLOW } from '../../vm/harness/index.ts';
import { addCredentials } from '../../vm/harness/wireless.ts';

const ROUTER = '203.0.113.1';
const PATIENCE = 180_000;
export const HOME = 'ssid=home|[wifi-security]|key-mgmt=wpa-psk|psk=open sesame';
export const WPA2 = ['wpa=2', 'rsn_pairwise=CCMP', 'wpa_passphrase=open sesame'];
export const STATIC = '[ipv4]|method=manual|address1=198.18.0.1/24';
export const RUN = 'nm-configure --configure-and-quit=initrd --keep-trying --cmdline=rd.net.timeout.carrier=15';

let lab: Lab;
export let machine: Machine;

export const sh = async (script: string): Promise<string> => (await machine.sh(script)).trimEnd();
export const air = (script: string): Promise<string> => sh(`ip netns exec air sh -e <<'AIR'\n${script}\nAIR`);
export const ping = (target = ROUTER): Promise<string> => sh(`ping -I wlan0 -c 1 -w 90 ${target}`);
export const until = (script: string, expected: RegExp): Promise<unknown> =>
  eventually(async () => assert.match(await sh(`sleep 1; ${script}`), expected), PATIENCE);

/** `lines` follow `[wifi]`, with bars between them. */
export function store(name: string, lines: string, connection = ''): Promise<void> {
  const text = `[connection]|id=${name}|type=wifi|${connection}|[ipv6]|method=disabled|[wifi]|${lines}|`;
  return machine.write(`${PROFILES}/${name}.nmconnection`, text.replaceAll('|', '\n'), 0o600);
}

/** The runner stays, so its output goes to a file. */
export const run = (command = RUN) =>
  machine.run(`${command} >/run/said 2>&1 || status=$?; cat /run/said; exit $status`);

export async function joins(lines: string): Promise<void> {
  await store('only', lines);
  const { status, stdout } = await run();
  assert.equal(status, 0, stdout);
  assert.doesNotMatch(stdout, /warning/);
}

/** Starts wpa_supplicant on the other station, with these lines in its network block. */
export const otherStation = (...lines: string[]): Promise<string> =>
  air(`printf '%s\\n' 'network={' ${lines.map((line) => `'${line}'`).join(' ')} '}' >/run/air/wlan3.conf
    wpa_supplicant -B -i wlan3 -c /run/air/wlan3.conf -P /run/air/wlan3.pid
    ip address replace 198.18.0.2/24 dev wlan3`);

/** Starts an access point on the second radio, in place of the one that is there. */
export const secondAccessPoint = (...lines: string[]): Promise<string> =>
  air(`${endProcess('/run/air/wlan2.pid')}
    printf '%s\\n' interface=wlan2 bridge=lan ctrl_interface=/run/air/hostapd ${lines.map((line) => `'${line}'`).join(' ')} >/run/air/wlan2.conf
    hostapd -B -P /run/air/wlan2.pid /run/air/wlan2.conf`);

export const endProcess = (pidFile: string): string =>
  `if pid=$(cat ${pidFile} 2>/dev/null); then kill $pid || true; rm -f ${pidFile}
    while grep -qs '^State:.[^Z]' /proc/$pid/status; do sleep 0.2; done; fi`;

export const reset = (): Promise<string> =>
  sh(`${['/run/daemon.pid', '/run/air/wlan2.pid', '/run/air/wlan3.pid'].map(endProcess).join('\n')}
    nm-configure stop >/dev/null; nm-configure flush >/dev/null
    rm -rf ${PROFILES}/* /run/NetworkManager /var/lib/NetworkManager
    ip link set wlan0 down; ip link set wlan0 address 02:00:00:00:00:00; ip address flush wlan0`);

export const nmcli = async (command: string): Promise<string> => {
  const { status, stdout, stderr } = await machine.run(`LIBNM_CLIENT_DEBUG=warning nmcli ${command}`);
  assert.deepEqual({ command, status, stderr }, { command, status: 0, stderr: '' }, await sh('cat /run/daemon.log'));
  return stdout.trimEnd();
};
export const shows = (state: string): Promise<unknown> =>
  until('nmcli -t -f DEVICE,TYPE,STATE,CONNECTION device || true', new RegExp(`^wlan0:wifi:${state}$`, 'm'));

export const startDaemon = () => sh('nm-daemon --no-daemon >/run/daemon.log 2>&1 & echo $! >/run/daemon.pid');

before(async () => {
  lab = await Lab.open(DOT1X);
  machine = await bootShell(lab, [], async (root) => {
    // WPA3's 192-bit mode accepts no shorter keys.
    await addCredentials(root, 384);
    root.write('/usr/local/sbin/air', readFileSync(`${PROJECT}/test/vm-slow/wifi/air.sh`), 0o755);
  });
  await machine.write('/run/dbus/bus.conf', strictBus(`${PACKAGE}/packaging/dbus/nm-configure.conf`));
  await machine.sh('air; dbus-daemon --config-file=/run/dbus/bus.conf --fork', SLOW);
});

after(() => lab.close());
