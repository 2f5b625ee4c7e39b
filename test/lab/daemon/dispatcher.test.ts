import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, labTest, OFFICE, PROFILES, SCRATCH } from '../../support/lab.ts';
import {
  configure,
  DISPATCHER,
  hasAddresses,
  LEASED,
  noted,
  notes,
  script,
  startDaemon,
  uplink,
  wired,
} from './helpers.ts';

const VENDOR = '/usr/lib/NetworkManager/dispatcher.d';
const onUp = (body: string): string => `[ "$2" = up ] || exit 0\n${body}`;
const waitFor = (flag: string): string => `until [ -e ${SCRATCH}/${flag} ]; do sleep 0.05; done`;

describe('dispatcher scripts', CONCURRENT, () => {
  labTest('hear of each step, with the address in place from pre-up to pre-down', async (lab) => {
    await uplink(lab, '--dhcp-option=12,beacon');
    const tell = 'note "$1 $2 $CONNECTIVITY_STATE$(ip -4 -brief address show eth0 | grep -o \'198[^ ]*\')"';
    for (const folder of ['', '/pre-up.d', '/pre-down.d']) script(lab, `${DISPATCHER}${folder}/tell`, tell);
    configure(lab, '[main]\nno-auto-default=*\n');
    const daemon = await startDaemon(lab);
    await eventually(() => notes(lab).some((line) => line.includes('FULL')));
    lab.files.remove(`${PROFILES}/uplink.nmconnection`);
    await daemon.kill('SIGUSR2');
    const steps = () => notes(lab).filter((line) => /^eth0 (pre-)?(up|down)/.test(line));
    const expected = [`eth0 pre-up ${LEASED}`, `eth0 up ${LEASED}`, `eth0 pre-down ${LEASED}`, 'eth0 down '];
    await eventually(() => assert.deepEqual(steps(), expected));
    for (const start of ['none hostname', ' dns-change', ' connectivity-change FULL', ' connectivity-change NONE']) {
      await eventually(() =>
        assert.ok(
          notes(lab).some((line) => line.startsWith(start)),
          `${start} in ${notes(lab)}`,
        ),
      );
    }
  });

  labTest('get the lease as plain text, and hear of its renewal', async (lab) => {
    const odd = `/x $(touch ${SCRATCH}/ran);'`;
    await uplink(lab, '--dhcp-option=option:T1,3', `--dhcp-option-force=17,${odd}`);
    script(lab, `${DISPATCHER}/tell`, `[ "$2" = up ] && env >${SCRATCH}/env\nnote "$2"`);
    await startDaemon(lab);
    await eventually(
      () => notes(lab).includes('up') && notes(lab).lastIndexOf('dhcp4-change') > notes(lab).indexOf('up'),
    );
    const env = lab.files.read(`${SCRATCH}/env`).split('\n');
    for (const line of [
      'NM_DISPATCHER_ACTION=up',
      'CONNECTION_ID=uplink',
      'CONNECTION_DBUS_PATH=/org/freedesktop/NetworkManager/Settings/1',
      `CONNECTION_FILENAME=${PROFILES}/uplink.nmconnection`,
      'DEVICE_IP_IFACE=eth0',
      `IP4_ADDRESS_0=${LEASED} ${OFFICE.router}`,
      `IP4_GATEWAY=${OFFICE.router}`,
      `IP4_NAMESERVERS=${OFFICE.dns}`,
      `DHCP4_ROOT_PATH=${odd}`,
    ]) {
      assert.ok(env.includes(line), `${line} in ${env}`);
    }
    assert.equal(lab.files.exists(`${SCRATCH}/ran`), false);
  });

  labTest(
    'run in order of name from both folders, no-wait ones at once, and unsafe ones not at all',
    async (lab) => {
      await uplink(lab);
      script(lab, `${DISPATCHER}/10-first`, onUp(`${waitFor('hasty')}\nnote first`));
      script(lab, `${VENDOR}/20-vendor`, onUp('note vendor; echo chatter; exit 3'));
      script(lab, `${VENDOR}/30-hidden`, onUp('note hidden'));
      script(lab, `${DISPATCHER}/30-hidden`, onUp('note override'));
      script(lab, `${DISPATCHER}/40-open`, onUp('note open'), 0o757);
      script(lab, `${DISPATCHER}/no-wait.d/hasty`, onUp(`note hasty; touch ${SCRATCH}/hasty`));
      lab.files.symlink(`${DISPATCHER}/50-hasty`, 'no-wait.d/hasty');
      script(lab, `${DISPATCHER}/60-last`, onUp('note last'));
      const daemon = await startDaemon(lab);
      await noted(lab, 'hasty', 'first', 'vendor', 'override', 'last');
      assert.match(daemon.output, /40-open is not run: others than root may write/);
      assert.match(daemon.output, /20-vendor \(eth0 up\): chatter\n.*20-vendor \(eth0 up\) exited with 3/);
    },
    { writableUsr: true },
  );

  labTest('cannot outlast their time limit', async (lab) => {
    await uplink(lab);
    configure(lab, '[main]\nnm-configure.dispatcher-timeout=2\n');
    script(lab, `${DISPATCHER}/pre-up.d/hung`, "trap '' TERM HUP; sleep 999 & sleep 999");
    const daemon = await startDaemon(lab);
    assert.match(daemon.output, /hung \(eth0 pre-up\) was killed after 2 s[\s\S]*start-up is complete/);
    await eventually(() => lab.strays().length === 0);
  });

  labTest('cannot hold up the end of the daemon, or outlast it', async (lab) => {
    await uplink(lab);
    script(lab, `${DISPATCHER}/pre-up.d/hung`, 'note hung; sleep 999');
    const daemon = await lab.daemon();
    await noted(lab, 'hung');
    assert.equal((await daemon.stop()).status, 0);
    await eventually(() => lab.strays().length === 0);
    await hasAddresses(lab, 'eth0', LEASED);
  });

  labTest("run before the runner's server mode returns, and never in an initrd", async (lab) => {
    await lab.office();
    lab.profile('server', wired('server', 'eth0'));
    for (const folder of ['', '/pre-up.d'])
      script(lab, `${DISPATCHER}${folder}/tell`, 'sleep 0.2; note "$1 $2 $IP4_GATEWAY"');
    assert.equal((await lab.configure(['--configure-and-quit=initrd'])).status, 0);
    assert.deepEqual(notes(lab), []);
    assert.equal((await lab.configure(['--configure-and-quit=true'])).status, 0);
    const steps = notes(lab).filter((line) => line.includes('up '));
    assert.deepEqual(steps, [`eth0 pre-up ${OFFICE.router}`, `eth0 up ${OFFICE.router}`]);
  });
});
