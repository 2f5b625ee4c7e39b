// MACsec, and 802.1X below a bond or VLAN, which need kernel modules. The switch is the guest's network namespace `far`.
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { DOT1X, PASSWORD, PEAP, PKI, TLS } from '../support/authenticator.ts';
import { eventually, Lab, PROFILES } from '../support/lab.ts';
import { bootShell, type Machine } from '../vm/harness/index.ts';
import { addMacsecHostapd } from '../vm/harness/macsec-hostapd.ts';
import { addCredentials } from '../vm/harness/wireless.ts';

const [OWN, PEER] = ['203.0.113.2', '203.0.113.1'];
const [CAK, CKN] = ['0123456789abcdef'.repeat(2), '6d6b61'.padEnd(64, '0')];
const RUN = 'nm-configure --configure-and-quit=initrd --cmdline=rd.neednet=1';
const STATIC = `method=manual\naddress1=${OWN}/24`;
const EAP_SERVER = [
  ...['interface=port', 'ieee8021x=1', 'use_pae_group_addr=1', 'eap_server=1', 'eap_user_file=/run/users'],
  ...[`ca_cert=${PKI}/campus.pem`, `server_cert=${PKI}/radius.example.org.pem`],
  `private_key=${PKI}/radius.example.org.key`,
];
const MACSEC_SWITCH = ['driver=macsec_linux', 'macsec_policy=1', 'eapol_version=3'];
const DNSMASQ = `dnsmasq --keep-in-foreground --conf-file=/dev/null --port=0 --interface=macsec0 --no-ping --user=root \
  --dhcp-authoritative --dhcp-range=${OWN},${OWN},1h --leasefile-ro --pid-file=`;

/** Filters for tc. In a MACsec frame that is not encrypted, an IPv4 header follows 14 bytes of security tag. */
const FRAMES = {
  bare: 'protocol ip u32 match u8 0 0',
  readable: 'protocol 0x88e5 u32 match u16 0x0800 0xffff at 14 match u8 0x45 0xff at 16',
  encrypted: 'protocol 0x88e5 u32 match u8 0x0c 0x0c at 0',
};

let lab: Lab;
let machine: Machine;

before(async () => {
  lab = await Lab.open(DOT1X);
  machine = await bootShell(lab, [], async (root) => {
    await Promise.all([addCredentials(root), addMacsecHostapd(root)]);
    root.write('/etc/NetworkManager/conf.d/test.conf', '[main]\nno-auto-default=*\n');
  });
  await machine.write('/run/users', `"node7" MSCHAPV2 "${PASSWORD}" [2]\n* TLS,PEAP\n`);
});

after(() => lab.close());

const waitUntil = (script: string) =>
  eventually(() => machine.sh(`sleep 0.5; ${script} || { tail -n 30 /run/*.log; ip address; exit 1; }`), 90_000);
const reachesPeer = () => waitUntil(`ping -c 1 -w 2 ${PEER}`);
const ownSupplicant = () => machine.sh('grep -las nm-configure-supplican[t] /proc/[0-9]*/cmdline | cut -d/ -f3');
const hasLeased = async () => assert.match(await machine.sh('ip -4 address show sec0'), /203.0.113.2\/24 .*dynamic/);
const end = (name: string) =>
  machine.sh(`if pid=$(cat /run/${name}.pid); then kill $pid || true; rm /run/${name}.pid
    while grep -qs '^State:.[^Z]' /proc/$pid/status; do sleep 0.2; done; fi`);
const start = (name: string, command: string) =>
  machine.sh(`${command} >/run/${name}.log 2>&1 & echo $! >/run/${name}.pid`);

async function startDaemon(): Promise<void> {
  await start('daemon', 'nm-daemon --no-daemon');
  await waitUntil(`grep "'sec' is active" /run/daemon.log`);
}

async function startHostapd(...lines: string[]): Promise<void> {
  await machine.write('/run/peer.conf', `${[...EAP_SERVER, ...lines].join('\n')}\n`);
  const isMacsec = lines.includes('driver=macsec_linux');
  await end('dhcp');
  // The driver `wired` takes DHCP's port for itself.
  if (isMacsec) await start('dhcp', `ip netns exec far ${DNSMASQ}`);
  await start('peer', `ip netns exec far ${isMacsec ? 'hostapd-macsec' : 'hostapd'} /run/peer.conf`);
}

/** Cables `wire` to a new switch, which has an address on the link macsec0 whenever that exists. */
async function connect(ipv4: string, ...macsec: string[]): Promise<void> {
  await end('daemon');
  const counters = Object.values(FRAMES).map(
    (filter, at) => `tc -n far filter add dev port ingress prio ${at + 1} ${filter} action pass`,
  );
  await machine.sh(`nm-configure stop; nm-configure flush; rm -rf ${PROFILES} /run/*.pid /run/*.log
    if [ -e /run/netns/far ]; then kill $(ip netns pids far) || true; ip link del wire; ip netns del far; fi
    ip netns add far; ip link add wire type veth peer name port netns far
    ip -n far link set port up; tc -n far qdisc add dev port ingress; ${counters.join('\n')}
    ip netns exec far sh -c 'while sleep 1; do ip address replace ${PEER}/24 dev macsec0; done' >/dev/null 2>&1 &`);
  const head = '[connection]\nid=sec\ntype=macsec\ninterface-name=sec0\n[ipv6]\nmethod=disabled';
  const text = [head, '[ipv4]', ipv4, `route1=198.18.0.0/24,${PEER}`, '[macsec]', 'parent=wire', ...macsec, ''];
  await machine.write(`${PROFILES}/sec.nmconnection`, text.join('\n'), 0o600);
}

/** The kinds of `FRAMES` that the switch has received on the cable. */
async function framesOnCable(): Promise<string[]> {
  const counts = (await machine.sh('tc -n far -s filter show dev port ingress')).match(/\d+(?= pkt )/g) ?? [];
  assert.equal(counts.length, 3);
  return Object.keys(FRAMES).filter((_, at) => counts[at] !== '0');
}

describe('MACsec with a pre-shared key', () => {
  async function startPeer(...lines: string[]): Promise<void> {
    const network = ['key_mgmt=NONE', 'eapol_flags=0', 'macsec_policy=1', `mka_cak=${CAK}`, `mka_ckn=${CKN}`, ...lines];
    await machine.write('/run/peer.conf', `ap_scan=0\nnetwork={\n${network.join('\n')}\n}\n`);
    await start('peer', 'ip netns exec far wpa_supplicant -i port -D macsec_linux -c /run/peer.conf');
  }

  async function connectWithKey(key: string, ...profile: string[]): Promise<void> {
    await connect(STATIC, `mka-ckn=${CKN}`, `mka-cak=${key}`, ...profile);
    await startPeer(`macsec_integ_only=${Number(profile.includes('encrypt=false'))}`);
  }

  test('the daemon adopts the supplicant, replaces it when it dies, and outlasts the switch', async () => {
    await connectWithKey(CAK, 'port=7');
    await machine.sh(`${RUN} 2>&1`);
    await reachesPeer();
    assert.match(await machine.sh('ip -d link show sec0'), /sci \w{12}0007 .*validate strict .*encrypt on/);
    assert.match(await machine.sh('ip route'), /^198.18.0.0\/24 via/m);
    const first = await ownSupplicant();
    await startDaemon();
    assert.equal(await ownSupplicant(), first);
    await machine.sh(`kill -9 ${first}`);
    await waitUntil('[ $(grep -c "logged in" /run/daemon.log) -ge 2 ]');
    await reachesPeer();
    await waitUntil('ip route | grep ^198.18.0.0/24');
    assert.doesNotMatch(await machine.sh('cat /run/daemon.log'), /'sec' has failed/);
    await end('peer');
    await waitUntil('! ip macsec show sec0 | grep RXSC');
    await startPeer();
    await reachesPeer();
    await waitUntil('ip route | grep ^198.18.0.0/24');
    assert.deepEqual(await framesOnCable(), ['encrypted']);
  });

  test('a wrong key is named', async () => {
    await connectWithKey('f'.repeat(32), '[802-1x]', 'auth-timeout=8');
    assert.match(await machine.sh(`! ${RUN} 2>&1`), /sec0: MACsec: no peer has agreed on a key after 8 s/);
  });

  test('with no encryption; the runner stays, and the hand-over ends it and the supplicant', async () => {
    await connectWithKey(CAK, 'encrypt=false');
    await machine.sh(`${RUN} --keep-trying >&2`);
    await reachesPeer();
    assert.deepEqual(await framesOnCable(), ['readable']);
    await machine.sh('read -r pid _ </run/NetworkManager/nm-configure.lock; kill -0 $pid');
    await machine.sh('nm-configure handover');
    assert.equal(await ownSupplicant(), '');
  });
});

describe('MACsec with EAP', () => {
  const connectWithEap = (...keys: string[]) => connect('method=auto', 'mode=1', '[802-1x]', ...keys);

  /** A switch that restarts has forgotten the log-in. The long outage lasts until a new one has timed out. */
  async function outlastsRestarts(report: string): Promise<void> {
    for (const isLong of [false, true]) {
      await end('peer');
      if (isLong) await waitUntil(`${report} | grep 'MACsec: no authenticator answered'`);
      await startHostapd(...MACSEC_SWITCH);
      await reachesPeer();
      await waitUntil('ip route | grep ^198.18.0.0/24');
      await hasLeased();
    }
    assert.deepEqual(await framesOnCable(), ['encrypted']);
  }

  test('the runner logs in by TLS, takes a lease over the link, and outlasts restarts of the switch', async () => {
    await connectWithEap(...TLS);
    await startHostapd(...MACSEC_SWITCH);
    await machine.sh(`${RUN} --keep-trying --log-level=debug >/run/runner.log 2>&1 || { cat /run/*.log; exit 1; }`);
    await hasLeased();
    await reachesPeer();
    await outlastsRestarts('nm-configure status');
  });

  test("the daemon adopts the runner's log-in by PEAP, and outlasts the supplicant and restarts of the switch", async () => {
    await connectWithEap(...PEAP, `password=${PASSWORD}`);
    await startHostapd(...MACSEC_SWITCH);
    await machine.sh(`${RUN} 2>&1`);
    const first = await ownSupplicant();
    await startDaemon();
    assert.equal(await ownSupplicant(), first);
    await reachesPeer();
    await outlastsRestarts('cat /run/daemon.log');
    await machine.sh(`: >/run/daemon.log; kill -9 ${await ownSupplicant()}`);
    await waitUntil('grep "logged in" /run/daemon.log');
    await reachesPeer();
  });

  test('the daemon logs in again after the hand-over, and when the switch asks again', async () => {
    await connectWithEap(...TLS);
    await startHostapd(...MACSEC_SWITCH, 'ctrl_interface=/run/hostapd');
    await machine.sh(`${RUN} --keep-trying >&2; nm-configure handover`);
    await startDaemon();
    await reachesPeer();
    await machine.sh('hostapd_cli -p /run/hostapd raw EAPOL_REAUTH $(cat /sys/class/net/wire/address) | grep OK');
    await waitUntil('[ $(grep -c "logged in" /run/daemon.log) -ge 2 ]');
    await reachesPeer();
    await hasLeased();
  });

  test('a wrong password is named', async () => {
    await connectWithEap(...PEAP, 'password=mistaken');
    await startHostapd(...MACSEC_SWITCH);
    assert.match(await machine.sh(`! ${RUN} 2>&1`), /sec0: MACsec: the credentials were rejected/);
  });

  test('a switch that agrees on no key is named, and the runner goes on until it does', async () => {
    await connectWithEap(...TLS, 'auth-timeout=15');
    await startHostapd('driver=wired');
    const output = await machine.sh(
      `! ${RUN} --keep-trying --log-level=debug >/run/runner.log 2>&1; cat /run/runner.log`,
    );
    assert.match(output, /CTRL-EVENT-EAP-SUCCESS[\s\S]*error: sec0: MACsec: no peer has agreed on a key/);
    assert.doesNotMatch(output, /is down/);
    await end('peer');
    await startHostapd(...MACSEC_SWITCH);
    await reachesPeer();
  });
});

describe('802.1X without MACsec', () => {
  for (const [name, ofWire, onTop] of [
    ['the port of a bond', 'controller=top\nport-type=bond', 'type=bond\n[bond]\nmode=active-backup'],
    [
      'the parent of a VLAN',
      '[ipv4]\nmethod=disabled\n[ipv6]\nmethod=disabled',
      'type=vlan\n[vlan]\nparent=wire\nid=7',
    ],
  ]) {
    test(`on ${name}`, async () => {
      await connect(STATIC);
      await startHostapd('driver=wired');
      const wire = `[connection]\ntype=ethernet\ninterface-name=wire\n${ofWire}\n[802-1x]\n${TLS.join('\n')}\n`;
      await machine.write(`${PROFILES}/sec.nmconnection`, wire, 0o600);
      await machine.write(
        `${PROFILES}/top.nmconnection`,
        `[connection]\ninterface-name=top\n${onTop}\n[ipv4]\n${STATIC}\n`,
        0o600,
      );
      assert.match(await machine.sh(`${RUN} --log-level=debug 2>&1`), /wire: 802.1X: logged in[\s\S]*top: 203.0.113.2/);
    });
  }
});
