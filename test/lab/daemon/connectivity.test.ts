import assert from 'node:assert/strict';
import { describe } from 'node:test';
import {
  CONCURRENT,
  DAEMON,
  eventually,
  type Lab,
  labTest,
  type Process,
  SCRATCH,
  typescript,
} from '../../support/lab.ts';
import { configure, DISPATCHER, defaultRoutes, fixed, notes, script, startDaemon, wired } from './helpers.ts';

const [FIRST, SECOND, SITE, SITE6] = ['198.51.100.20', '203.0.113.20', '198.18.0.80', '2001:db8:80::80'];

/** eth0 and eth1 each have a router, and behind both is the web server check.test. */
async function twoWaysOut(lab: Lab): Promise<Process> {
  await lab.lan('one', '198.51.100.1/24', '2001:db8:1::1/64');
  await lab.lan('two', '203.0.113.1/24');
  await lab.netIp(`address add ${SITE}/32 dev lo`, `address add ${SITE6}/128 dev lo`);
  await lab.nic('eth0', 'one');
  await lab.nic('eth1', 'two');
  for (const name of ['all', 'eth0', 'eth1']) await lab.sysctl(`net/ipv4/conf/${name}/rp_filter`, 0);
  lab.profile('first', wired('first', 'eth0', fixed(`${FIRST}/24,198.51.100.1`, 'route-metric=100\ndns=198.51.100.1')));
  lab.profile('second', wired('second', 'eth1', fixed(`${SECOND}/24,203.0.113.1`, 'route-metric=200')));
  await lab.dnsmasq('one', '--port=53', `--host-record=check.test,${SITE},${SITE6}`);
  script(lab, `${DISPATCHER}/tell`, '[ "$2" != connectivity-change ] || note $CONNECTIVITY_STATE');
  const server = await lab.spawn(typescript('test/lab/daemon/web-server.ts', SCRATCH), { side: 'net' });
  await server.waitFor(/listening/);
  return server;
}

const treat = (lab: Lab, client: string, manner: string): void => lab.files.write(`${SCRATCH}/${client}`, manner);
const overall = (lab: Lab, state: string) => eventually(() => assert.equal(notes(lab).at(-1), state));
const routed = (lab: Lab, ...routes: string[]) =>
  eventually(async () => assert.deepEqual(await defaultRoutes(lab), routes));

const WITH_TLS = { packages: ['openssl', 'curl'] };
const SYSTEM_AUTHORITIES = '/etc/ssl/certs/ca-certificates.crt';

/** Gives the path of a new self-signed certificate for check.test. The web server uses the last one that was made. */
async function makeCertificate(lab: Lab): Promise<string> {
  const certificate = `${SCRATCH}/certificate.pem`;
  await lab.sh(`openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -config /dev/null \
    -subj /CN=check.test -addext subjectAltName=DNS:check.test -keyout ${SCRATCH}/key.pem -out ${certificate}`);
  return certificate;
}

describe('connectivity checks', CONCURRENT, () => {
  labTest('judge each device by itself, and move the default route off one that fails', async (lab) => {
    const server = await twoWaysOut(lab);
    configure(lab, '[connectivity]\nuri=http://check.test/state?x=1\ninterval=1\ntimeout=3\n');
    let daemon = await startDaemon(lab);
    const removed = await lab.watchRemovals();
    for (const client of [FIRST, SECOND]) await server.waitFor(new RegExp(`^${client} check.test /state\\?x=1 `, 'm'));
    await overall(lab, 'FULL');
    await routed(lab, 'eth0 100', 'eth1 200');

    treat(lab, FIRST, 'portal');
    await routed(lab, 'eth1 200', 'eth0 20100');
    await overall(lab, 'FULL');
    await daemon.stop();
    const routeChanges = await lab.spawn('ip -4 monitor route');
    daemon = await startDaemon(lab);
    await daemon.waitFor(/eth0: IPv4 connectivity is portal/);
    assert.doesNotMatch(routeChanges.output, /^default .* metric 100\b/m);
    treat(lab, SECOND, 'silent');
    await overall(lab, 'PORTAL');
    await daemon.waitFor(/eth1: IPv4 connectivity is limited: no answer came in 3 s/);
    treat(lab, FIRST, 'garbage');
    await overall(lab, 'LIMITED');
    treat(lab, FIRST, 'header');
    await routed(lab, 'eth0 100', 'eth1 20200');
    await overall(lab, 'FULL');

    configure(lab, '[connectivity]\nuri=http://check.test/\nenabled=false\n');
    await daemon.kill('SIGHUP');
    await routed(lab, 'eth0 100', 'eth1 200');
    await eventually(async () => assert.equal(await lab.must('ss -Htn state established'), ''));
    assert.doesNotMatch(server.output, /login/);
    assert.deepEqual(await removed(), []);
  });

  labTest('use IPv6 and the flags, and spare a device with check-connectivity=false', async (lab) => {
    const server = await twoWaysOut(lab);
    const ipv6 = fixed('2001:db8:1::20/64,2001:db8:1::1');
    lab.profile('first', wired('first', 'eth0', fixed(`${FIRST}/24,198.51.100.1`)).replace('method=disabled', ipv6));
    configure(lab, '[device]\nmatch-device=eth1\ncheck-connectivity=false\n');
    const flags = [
      `--connectivity-uri=http://[${SITE6}]/`,
      '--connectivity-response=NetworkM',
      '--connectivity-interval=1',
    ];
    const daemon = await startDaemon(lab, ...flags);
    await daemon.waitFor(/eth0: IPv6 connectivity is full/);
    await daemon.waitFor(/eth0: IPv4 connectivity is limited: no IPv4 address was found/);
    await server.waitFor(/(2001:db8:1::20 \[2001:db8:80::80\] \/ online\n){2}/);
    await eventually(async () => assert.equal((await defaultRoutes(lab))[0], 'eth1 200'));
    assert.doesNotMatch(daemon.output, /eth1: IPv. connectivity/);
  });

  labTest(
    'verify the certificate of an https address',
    async (lab) => {
      const unrelated = lab.files.read(await makeCertificate(lab));
      const certificate = await makeCertificate(lab);
      await twoWaysOut(lab);
      configure(lab, '[connectivity]\nuri=https://check.test/\ninterval=1\n');
      let wary = await lab.daemon();
      await wary.waitFor(/eth0: IPv4 connectivity is limited: curl: .*; install the package ca-certificates/);
      await wary.stop();
      lab.files.write(SYSTEM_AUTHORITIES, unrelated);
      wary = await lab.daemon();
      await wary.waitFor(/eth0: IPv4 connectivity is limited: curl: .*self.signed certificate/);
      await wary.stop();
      const trusting = await lab.spawn([DAEMON, '-n'], { env: { NODE_EXTRA_CA_CERTS: certificate } });
      await trusting.waitFor(/eth0: IPv4 connectivity is full/);
      await routed(lab, 'eth0 100', 'eth1 200');
    },
    WITH_TLS,
  );

  labTest(
    'fetch an https address through each device, with no proxy, and leave no curl behind',
    async (lab) => {
      lab.files.write(SYSTEM_AUTHORITIES, lab.files.read(await makeCertificate(lab)));
      const server = await twoWaysOut(lab);
      treat(lab, FIRST, 'portal');
      treat(lab, SECOND, 'header');
      configure(lab, '[connectivity]\nuri=https://user:p%22ss@check.test/{a,b}\ninterval=1\ntimeout=3\n');
      const daemon = await lab.spawn([DAEMON, '-n'], { env: { https_proxy: `http://${SITE}:9` } });
      await daemon.waitFor(/eth0: IPv4 connectivity is portal: another page came, with status 302/);
      await daemon.waitFor(/eth1: IPv4 connectivity is full: the page has the status header/);
      await server.waitFor(new RegExp(`^${SECOND} check.test /{a,b} header\nBasic ${btoa('user:p"ss')}$`, 'm'));
      treat(lab, SECOND, 'silent');
      await daemon.waitFor(/eth1: IPv4 connectivity is limited: no answer came in 3 s/);
      await daemon.stop();
      await eventually(async () => assert.equal(await lab.must('ss -Htn state established'), ''));
      assert.doesNotMatch(server.output, /login/);
    },
    WITH_TLS,
  );

  labTest('name the package that an https address needs', async (lab) => {
    await twoWaysOut(lab);
    await lab.sh('while curl=$(command -v curl) && [ -f "$curl" ]; do mount --bind /dev/null "$curl"; hash -r; done');
    configure(lab, '[connectivity]\nuri=https://check.test/\n');
    await (await lab.daemon()).waitFor(/eth0: IPv4 connectivity is limited: .* install the package curl/);
  });

  labTest("are not needed to count someone else's default route", async (lab) => {
    await lab.office();
    await lab.ip('link set eth0 up', `address add ${FIRST}/24 dev eth0`, 'route add default via 198.51.100.1');
    script(lab, `${DISPATCHER}/tell`, '[ "$2" != connectivity-change ] || note $CONNECTIVITY_STATE');
    await startDaemon(lab);
    await overall(lab, 'FULL');
  });
});
