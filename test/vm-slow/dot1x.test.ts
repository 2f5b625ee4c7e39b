// A network root behind an 802.1X port, and MACsec, which needs a kernel module.
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import {
  DOT1X,
  guard,
  logIns,
  makeCertificates,
  PASSWORD,
  PEAP,
  PKI,
  securedProfile,
  TLS,
} from '../support/authenticator.ts';
import { eventually, Lab, PROFILES } from '../support/lab.ts';
import { BOOT_TIME, DRACUT, LEASED, MARKER, NFS_PATH, SERVER, Site } from '../vm/boot/site.ts';
import { bootShell, type GuestRoot, type Machine, SLOW } from '../vm/harness/index.ts';
import { addWireless } from '../vm/harness/wireless.ts';

async function addCredentials(root: GuestRoot): Promise<void> {
  await addWireless(root);
  await makeCertificates(root.lab);
  await root.lab.must(['cp', '-a', PKI, `${root.path}/etc`]);
}

describe('a host-only image', { timeout: 2 * SLOW }, () => {
  let site: Site;
  before(async () => {
    site = await Site.open(DOT1X);
    await addCredentials(site.root);
    const profile = securedProfile(...PEAP, `password=${PASSWORD}`, 'auth-timeout=120');
    site.root.write(`${PROFILES}/secured.nmconnection`, profile, 0o600);
  });
  after(() => site.lab.close());

  test('from dracut has wpa_supplicant, its plug-in and only the certificates that the profile names', async () => {
    const hostOnly = "--hostonly --no-hostonly-default-device --no-kernel --modules 'base nm-configure'";
    const image = await site.build('dracut', `${DRACUT} ${hostOnly}`);
    const files = await site.listing(image);
    for (const file of [/sbin\/wpa_supplicant$/m, /libnl-genl/, /ossl-modules\/legacy\.so$/m, /pki-lab\/campus\.pem$/m])
      assert.match(files, file);
    assert.doesNotMatch(files, /node7\.key/);
    assert.equal(site.lab.files.mode(image), 0o600);
  });

  test('from initramfs-tools mounts an NFS root behind an 802.1X port, and leaves no supplicant', async () => {
    await site.makeSmallRoot();
    const image = await site.build('initramfs-tools', 'NM_CONFIGURE_HOSTONLY=y mkinitramfs -o');
    assert.equal(site.lab.files.mode(image), 0o600);
    await Promise.all([site.serveNfs(), site.dhcp()]);
    const machine = await site.boot(image, `root=/dev/nfs nfsroot=${SERVER}:${NFS_PATH}`);
    const [port] = /vm\d+-eth0/.exec(await site.lab.netIp('link show')) ?? [];
    const hostapd = await guard(site.lab, 'eth0', { port });
    const [seen] = await machine.console.waitFor(new RegExp(`${MARKER}|\\(initramfs\\)`), BOOT_TIME);
    assert.equal(seen, MARKER, machine.console.output);
    assert.ok(logIns(hostapd) > 0);
    assert.match(await machine.sh('ip -4 address show eth0'), new RegExp(`inet ${LEASED}/24`));
    assert.doesNotMatch(await machine.sh('cat /proc/[0-9]*/comm || true'), /wpa_supplicant/);
  });
});

describe('MACsec', { timeout: 2 * SLOW }, () => {
  const [OWN, PEER] = ['203.0.113.2', '203.0.113.1'];
  const [CAK, CKN] = ['0123456789abcdef'.repeat(2), '6d6b61'.padEnd(64, '0')];
  const RUN = 'nm-configure --configure-and-quit=initrd --cmdline=rd.net.timeout.carrier=60';
  const EAP_SERVER = `ieee8021x=1\nuse_pae_group_addr=1\neap_server=1\neap_user_file=/run/users\nca_cert=${PKI}/campus.pem
server_cert=${PKI}/radius.example.org.pem\nprivate_key=${PKI}/radius.example.org.key\n`;
  let lab: Lab;
  let machine: Machine;

  before(async () => {
    lab = await Lab.open(DOT1X);
    machine = await bootShell(lab, [], addCredentials);
    await machine.sh('mkdir -p /etc/NetworkManager/conf.d');
    await machine.write('/etc/NetworkManager/conf.d/test.conf', '[main]\nno-auto-default=*\n');
  });
  after(() => lab.close());

  const waitUntil = (script: string) => eventually(() => machine.sh(script), 60_000);
  const reachesPeer = () => waitUntil(`ping -c 1 -w 2 ${PEER}`);
  const ownSupplicant = () => machine.sh('grep -las nm-configure-supplican[t] /proc/[0-9]*/cmdline | cut -d/ -f3');

  /** Cables `wire` to a switch in the namespace `far`, where the command runs MKA and makes macsec0. */
  async function connect(command: string, ...profile: string[]): Promise<void> {
    const addresses = `[ipv4]\nmethod=manual\naddress1=${OWN}/24\nroute1=198.18.0.0/24,${PEER}\n[ipv6]\nmethod=disabled`;
    const text = `[connection]\nid=sec\ntype=macsec\ninterface-name=sec0\n${addresses}\n[macsec]\nparent=wire\n`;
    await machine.sh(`if [ -e /run/daemon.pid ]; then kill $(cat /run/daemon.pid); rm /run/daemon.pid; fi
      for try in 1 2 3 4 5 6 7 8 9; do nm-configure flush && break; sleep 2; done
      if [ -e /run/netns/far ]; then kill $(ip netns pids far); ip link del wire; ip netns del far; fi
      mkdir -p ${PROFILES}; ip netns add far; ip link add wire type veth peer name port netns far
      ip -n far link set port up
      ip netns exec far ${command} >/run/peer.log 2>&1 &
      ip netns exec far sh -c 'while sleep 1; do ip address replace ${PEER}/24 dev macsec0; done' >/dev/null 2>&1 &`);
    await machine.write(`${PROFILES}/sec.nmconnection`, `${text}${profile.join('\n')}\n`, 0o600);
  }

  async function connectWithKey(...profile: string[]): Promise<void> {
    const network = `key_mgmt=NONE\neapol_flags=0\nmacsec_policy=1\nmka_cak=${CAK}\nmka_ckn=${CKN}`;
    await machine.write('/run/peer.conf', `ap_scan=0\nnetwork={\n${network}\n}\n`);
    await connect('wpa_supplicant -i port -D macsec_linux -c /run/peer.conf', `mka-ckn=${CKN}`, ...profile);
  }

  test('with a pre-shared key: the daemon adopts the supplicant, and replaces it when it dies', async () => {
    await connectWithKey(`mka-cak=${CAK}`, 'port=7');
    await machine.sh(`${RUN} 2>&1`);
    await reachesPeer();
    assert.match(await machine.sh('ip -d link show sec0'), /sci \w{12}0007 .*validate strict .*encrypt on/);
    assert.match(await machine.sh('ip route'), /^198.18.0.0\/24 via/m);
    const first = await ownSupplicant();
    await machine.sh('nm-daemon --no-daemon >/run/daemon.log 2>&1 & echo $! >/run/daemon.pid');
    await waitUntil(`grep "'sec' is active" /run/daemon.log || { cat /run/daemon.log; exit 1; }`);
    assert.equal(await ownSupplicant(), first);
    await machine.sh(`kill -9 ${first}`);
    await waitUntil('[ $(grep -c "logged in" /run/daemon.log) -ge 2 ] || { cat /run/daemon.log; exit 1; }');
    await reachesPeer();
    await waitUntil('ip route | grep ^198.18.0.0/24');
    assert.doesNotMatch(await machine.sh('cat /run/daemon.log'), /'sec' has failed/);
  });

  test('802.1X without MACsec, on the port of a bond', async () => {
    await machine.write('/run/users', '* TLS\n');
    await machine.write('/run/peer.conf', `interface=port\ndriver=wired\n${EAP_SERVER}`);
    await connect('hostapd /run/peer.conf');
    const port = '[connection]\nid=port\ntype=ethernet\ninterface-name=wire\ncontroller=bond0\nport-type=bond';
    const bond = `[connection]\nid=bond\ntype=bond\ninterface-name=bond0\n[bond]\nmode=active-backup\n[ipv4]\nmethod=manual\naddress1=${OWN}/24\n`;
    await machine.write(`${PROFILES}/sec.nmconnection`, `${port}\n[802-1x]\n${TLS.join('\n')}\n`, 0o600);
    await machine.write(`${PROFILES}/bond.nmconnection`, bond, 0o600);
    const output = await machine.sh(`${RUN} --log-level=debug 2>&1; rm ${PROFILES}/bond.nmconnection`);
    assert.match(output, /wire: 802.1X: logged in[\s\S]*bond0: 203.0.113.2/);
  });

  test('with the wrong key', async () => {
    await connectWithKey(`mka-cak=${'f'.repeat(32)}`, '[802-1x]', 'auth-timeout=8');
    assert.match(await machine.sh(`! ${RUN} 2>&1`), /sec0: MACsec: no peer has agreed on a key after 8 s/);
  });

  // Debian's hostapd is built without MACsec, so it can take the log-in but not the key agreement that follows.
  test('with EAP, at a switch that agrees on no key', async () => {
    await machine.write('/run/users', '* TLS\n');
    await machine.write('/run/peer.conf', `interface=port\ndriver=wired\n${EAP_SERVER}`);
    await connect('hostapd /run/peer.conf', 'mode=1', '[802-1x]', ...TLS, 'auth-timeout=15');
    const output = await machine.sh(`! ${RUN} --log-level=debug 2>&1`);
    assert.match(output, /CTRL-EVENT-EAP-SUCCESS[\s\S]*sec0: MACsec: no peer has agreed on a key/);
  });

  test('keeps the runner where it may stay, and ends both at the hand-over', async () => {
    await connectWithKey(`mka-cak=${CAK}`);
    await machine.sh(`${RUN} --keep-trying >&2`);
    await reachesPeer();
    await machine.sh('read -r pid _ </run/NetworkManager/nm-configure.lock; kill -0 $pid');
    await machine.sh('nm-configure handover');
    assert.equal(await ownSupplicant(), '');
  });
});
