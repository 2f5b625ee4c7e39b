import assert from 'node:assert/strict';
import { describe } from 'node:test';
import {
  DOT1X,
  guard,
  logIns,
  makeCertificates,
  PASSWORD,
  PEAP,
  securedProfile,
  TLS,
} from '../support/authenticator.ts';
import { CONCURRENT, eventually, type Lab, labTest, OFFICE, RUNNER, SCRATCH } from '../support/lab.ts';

const LEASED = [`${OFFICE.address}/24`];
const QUICK = 'rd.net.acd=0';

const supplicants = (lab: Lab): number[] =>
  lab.strays().flatMap(({ pid, command }) => (command.includes('/wpa_supplicant ') ? pid : []));
const online = (lab: Lab, link = 'eth0') =>
  eventually(async () => assert.deepEqual(await lab.addresses(link, 4), LEASED));

async function securedOffice(lab: Lab, keys: readonly string[], lines: readonly string[] = []) {
  await lab.office();
  lab.profile('secured', securedProfile(...keys));
  return guard(lab, 'eth0', { lines });
}

const dot1xTest = (name: string, body: (lab: Lab) => Promise<void>): void => labTest(name, body, DOT1X);

describe('wired 802.1X', CONCURRENT, () => {
  dot1xTest('says that no authenticator answered, and logs in when one comes late', async (lab) => {
    await lab.office();
    await makeCertificates(lab);
    await lab.netIp('link set to-eth0 nomaster');
    lab.profile('secured', securedProfile(...TLS, 'auth-timeout=1'));
    const { status, output } = await lab.boot(QUICK, '--keep-trying');
    assert.equal(status, 1);
    assert.match(output, /eth0: 802\.1X: no authenticator answered after 1 s/);
    await guard(lab);
    await online(lab);
  });

  dot1xTest('goes on without a log-in where it is optional', async (lab) => {
    await lab.office();
    await makeCertificates(lab);
    lab.profile('secured', securedProfile(...TLS, 'auth-timeout=1', 'optional=true'));
    const { status, output } = await lab.boot(QUICK);
    assert.equal(status, 0);
    assert.match(output, /no authenticator answered.*going on without a log-in/);
    await online(lab);
  });

  labTest('names the package where wpa_supplicant is missing', async (lab) => {
    await lab.office();
    await lab.sh('[ ! -e /usr/sbin/wpa_supplicant ] || mount --bind /dev/null /usr/sbin/wpa_supplicant');
    lab.profile('secured', securedProfile('eap=md5;', 'identity=node7', 'password=x'));
    const { status, output } = await lab.boot(QUICK);
    assert.equal(status, 1);
    assert.match(output, /eth0: 802\.1X: wpa_supplicant is not installed; install the package wpa_?supplicant/);
  });

  dot1xTest("reports another program's supplicant, and leaves it alone", async (lab) => {
    await securedOffice(lab, TLS);
    const other = await lab.spawn('wpa_supplicant -i eth0 -D wired -C /run/other');
    await eventually(() => lab.files.list('/run/other').includes('eth0'));
    const { status, output } = await lab.boot(QUICK);
    assert.equal(status, 1);
    assert.match(output, new RegExp(`another program runs wpa_supplicant \\(process ${other.pid}\\) on this link`));
    assert.ok(other.running);
  });

  dot1xTest('answers repeated challenges while it stays, with a new supplicant if one dies', async (lab) => {
    const hostapd = await securedOffice(lab, TLS, ['eap_reauth_period=1']);
    assert.equal((await lab.boot(QUICK, '--stay')).status, 0);
    const removals = await lab.watchRemovals();
    await eventually(() => logIns(hostapd) >= 2);
    const [first] = supplicants(lab);
    await lab.must(`kill -9 ${first}`);
    await eventually(() => supplicants(lab).some((pid) => pid !== first));
    const before = logIns(hostapd);
    await eventually(() => logIns(hostapd) > before);
    assert.deepEqual(await removals(), []);
    await lab.configure(['stop']);
    assert.deepEqual(supplicants(lab), []);
  });

  dot1xTest('hands over to the daemon with no gap, which logs in again after a new cable too', async (lab) => {
    const hostapd = await securedOffice(lab, [...PEAP, `password=${PASSWORD}`]);
    assert.equal((await lab.boot(QUICK)).status, 0);
    const removals = await lab.watchRemovals();
    const daemon = await lab.daemon();
    await daemon.waitFor(/'secured' is active/);
    assert.equal(logIns(hostapd), 2);
    await lab.unplug('eth0');
    await eventually(async () => (await lab.link('eth0')).flags.includes('NO-CARRIER'));
    await lab.netIp('link set to-eth0 nomaster up');
    await eventually(() => logIns(hostapd) === 3);
    await daemon.stop();
    assert.deepEqual(await removals(), []);
    assert.deepEqual(supplicants(lab), []);
  });

  dot1xTest('keeps the address where the daemon lacks the password that the initrd was given', async (lab) => {
    await securedOffice(lab, [...PEAP, `password=${PASSWORD}`]);
    assert.equal((await lab.boot(QUICK)).status, 0);
    const removals = await lab.watchRemovals();
    lab.profile('secured', securedProfile(...PEAP, 'password-flags=2'));
    const daemon = await lab.daemon();
    await daemon.waitFor(/802-1x.password is not stored.*going on without a log-in[\s\S]*'secured' is active/);
    assert.deepEqual(await removals(), []);
  });

  labTest(
    'hands over to NetworkManager with no gap, and leaves the link free for its supplicant',
    async (lab) => {
      const hostapd = await securedOffice(lab, [...PEAP, `password=${PASSWORD}`]);
      assert.equal((await lab.boot(QUICK)).status, 0);
      const removals = await lab.watchRemovals();
      await lab.systemBus();
      await lab.spawn('wpa_supplicant -u');
      await lab.spawn('NetworkManager --no-daemon');
      await eventually(async () => assert.match(await lab.must('nmcli -t device'), /^eth0:\w+:connected:secured$/m));
      assert.deepEqual(await removals(), []);
      await lab.must('nmcli connection up secured');
      await eventually(() => logIns(hostapd) >= 2);
    },
    { packages: [...DOT1X.packages, 'network-manager'] },
  );

  const bridged = (lab: Lab, ...keys: string[]): void => {
    const addresses = `[ipv4]\nmethod=manual\naddress1=${LEASED[0]}\n[ipv6]\nmethod=disabled\n`;
    lab.profile('br0', `[connection]\nid=br0\ntype=bridge\ninterface-name=br0\n[bridge]\nstp=false\n${addresses}`);
    const port = '[connection]\nid=port\ntype=ethernet\ninterface-name=eth0\ncontroller=br0\nport-type=bridge\n';
    lab.profile('port', `${port}[802-1x]\n${keys.join('\n')}\n`);
  };

  dot1xTest("logs a bridge's port in, where the switch answers to the port's own address", async (lab) => {
    await lab.office();
    const hostapd = await guard(lab, 'eth0', { lines: ['use_pae_group_addr=0'] });
    bridged(lab, ...TLS);
    assert.equal((await lab.boot(QUICK)).status, 0);
    await online(lab, 'br0');
    await eventually(() => logIns(hostapd) === 1);
  });

  dot1xTest("hears each request once on a bridge's port, where the switch uses the group address", async (lab) => {
    await lab.office();
    await guard(lab);
    bridged(lab, ...TLS);
    assert.equal((await lab.boot(QUICK, '--stay')).status, 0);
    const [pid] = supplicants(lab);
    const args = (await lab.must(`cat /proc/${pid}/cmdline`)).split('\0');
    assert.ok(args.includes('-ieth0'));
    assert.ok(!args.includes('-bbr0'));
  });

  dot1xTest('does not call a bridge ready whose only port was refused', async (lab) => {
    await lab.office();
    await guard(lab);
    bridged(lab, ...PEAP, 'password=mistaken');
    const { status, output } = await lab.boot(QUICK);
    assert.equal(status, 1);
    assert.match(output, /br0: is on eth0, which has not logged in: 802\.1X: the credentials were rejected/);
  });

  dot1xTest('asks on the console without echo, and again after a refusal', async (lab) => {
    await securedOffice(lab, [...PEAP, 'password-flags=2']);
    const boot = `mount --bind "$(tty)" /dev/console && ${RUNNER} --configure-and-quit=initrd --cmdline=${QUICK}`;
    await lab.must(`mkfifo ${SCRATCH}/keyboard`);
    const terminal = await lab.spawn(['sh', '-c', `script -qec '${boot}' /dev/null <>${SCRATCH}/keyboard`]);
    await terminal.waitFor(/Enter 802-1x.password of node7 for "secured" on eth0:/);
    await lab.sh(`echo mistaken >${SCRATCH}/keyboard`);
    await terminal.waitFor(/That was refused. Enter/);
    await lab.sh(`echo '${PASSWORD}' >${SCRATCH}/keyboard`);
    const { status, output } = await terminal.exited;
    assert.equal(status, 0);
    assert.doesNotMatch(output, /mistaken|horse/);
    await online(lab);
  });

  labTest(
    "asks systemd's password agents",
    async (lab) => {
      await securedOffice(lab, [...PEAP, 'password-flags=1']);
      await lab.sh('mkdir -p /run/systemd/system; mount --bind /dev/null /dev/console || true');
      const booting = lab.boot(QUICK);
      let question = '';
      await eventually(async () => {
        question = await lab.sh('cat /run/systemd/ask-password/ask.*');
      });
      assert.match(question, /^Message=Enter 802-1x.password of node7/m);
      const socket = /^Socket=(.*)/m.exec(question)?.[1] ?? '';
      await lab.must(['/lib/systemd/systemd-reply-password', '1', socket], { input: `${PASSWORD}\n` });
      assert.equal((await booting).status, 0);
      await online(lab);
    },
    { packages: [...DOT1X.packages, 'systemd'] },
  );
});
