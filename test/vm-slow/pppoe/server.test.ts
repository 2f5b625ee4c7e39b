// Real pppd against a real PPPoE server: failures, long waits, prefix delegation, agents and the Node.js build.
import assert from 'node:assert/strict';
import { after, before, beforeEach, test } from 'node:test';
import { Lab, PROFILES } from '../../support/lab.ts';
import { bootShell, type Machine, PACKAGE, SLOW } from '../../vm/harness/index.ts';
import {
  addPppoe,
  DUID,
  giveToProvider,
  OUR_PPPDS,
  PEER,
  START_BUS,
  START_DAEMON,
  storeProfile,
  waitUntil,
} from '../../vm/harness/pppoe.ts';

const RUN = 'nm-configure --configure-and-quit=initrd --cmdline=rd.net.timeout.carrier=60';
const OPTIONS = { timeout: SLOW };
const WAN = 'type=pppoe|interface-name=wan|[pppoe]|parent=eth0|username=alice';
const REACHES_PEER = `ping -c 1 -w 2 ${PEER}`;

let lab: Lab;
let machine: Machine;

before(async () => {
  lab = await Lab.open();
  machine = await bootShell(lab, [{ wire: 1 }, { wire: 1 }], addPppoe);
  await machine.write('/etc/NetworkManager/conf.d/test.conf', '[main]\nno-auto-default=*\n');
  await machine.sh(`${giveToProvider('eth1')}; ${START_BUS}`);
});

beforeEach(() =>
  machine.sh(`if [ -e /run/daemon.pid ]; then kill $(cat /run/daemon.pid); rm /run/daemon.pid; fi
    for try in $(seq 30); do nm-configure flush && break; sleep 1; done
    rm -f ${PROFILES}/* /run/*.log; [ -z "$(${OUR_PPPDS})" ]`),
);

after(() => lab?.close());

const dial = (command = RUN) => machine.sh(`${command} >/run/runner.log 2>&1 || { cat /run/*.log; exit 1; }`);
const failure = (prefix = '') => machine.sh(`! ${prefix} ${RUN} 2>&1`);

/** Runs the runner as if the files that the pattern names were not there. */
async function failureWithout(pattern: string): Promise<string> {
  await machine.sh(`for file in ${pattern}; do mv $file $file.away; done`);
  return failure().finally(() => machine.sh(`for file in ${pattern}.away; do mv $file \${file%.away}; done`));
}

test('names what is not installed', OPTIONS, async () => {
  await storeProfile(machine, 'dsl', `${WAN}|password=secret`);
  const modules = '/lib/modules/*/kernel/drivers/net/ppp';
  assert.match(await failureWithout(`${modules}/ppp_generic.ko`), /the kernel module ppp_generic is not available/);
  await machine.sh('modprobe ppp_generic');
  assert.match(await failureWithout(`${modules}/pppoe.ko`), /the kernel module pppoe is not available/);
  assert.match(await failureWithout('/usr/sbin/pppd'), /wan: PPPoE: pppd is not installed; install the package ppp/);
  assert.match(await failureWithout('/usr/lib/pppd/*/pppoe.so'), /pppd lacks the plug-in .*install the package ppp/);
});

test('says that no method of logging in is left', OPTIONS, async () => {
  await machine.sh('isp-serve eth1 require-pap');
  await storeProfile(machine, 'dsl', `${WAN}|password=secret|[ppp]|refuse-pap=true`);
  assert.match(await failure(), /the peer ended the session .*check that ppp.refuse-/);
});

test('a server waits for its service, and dials again after silence and after a crash', OPTIONS, async () => {
  const echo = '[ppp]|lcp-echo-interval=2|lcp-echo-failure=3';
  await storeProfile(machine, 'dsl', `${WAN}|password=secret|service=a "b" #c|${echo}`);
  const output = await machine.sh('! nm-configure --configure-and-quit=true 2>&1');
  assert.match(output, /wan: PPPoE: no access concentrator answered on eth0 for the service "a "b" #c"/);
  // pppoe-server passes the name to a shell in single quotes.
  const serve = `SERVICE='a "b" #c' isp-serve eth1 require-chap`;
  await machine.sh(serve);
  await waitUntil(machine, REACHES_PEER);
  for (const breakIt of [serve, `kill -9 $(${OUR_PPPDS})`]) {
    const pid = (await machine.sh(OUR_PPPDS)).trim();
    await machine.sh(breakIt);
    await waitUntil(machine, `[ ! -e /proc/${pid} ] && ip route | grep '^default.* wan ' && ${REACHES_PEER}`);
  }
  await waitUntil(machine, 'nm-configure status');
  assert.match(await machine.sh('nm-configure check; nm-configure plan'), /wan: ppp\n.*\n.*\n.*\n +change +nothing/);
});

test('the Node.js build dials with MS-CHAPv2 and MPPE, and sets a queue on the PPP link', OPTIONS, async () => {
  await machine.sh('isp-serve eth1 require-mschap-v2 require-mppe-128');
  const lines = 'type=pppoe|interface-name=eth0|[pppoe]|username=alice|password=secret|[ppp]|require-mppe-128=true';
  await storeProfile(machine, 'dsl', `${lines}|mtu=1500|[tc]|qdisc.root=sfq`);
  await dial(`node ${PACKAGE}/dist/${RUN} --log-level=debug`);
  const seen = await machine.sh(
    `ping -c 1 -w 20 ${PEER}; cat /run/runner.log; tc qdisc show dev ppp0; ip link show eth0`,
  );
  assert.match(seen, /MPPE 128-bit stateless compression enabled.*qdisc sfq .*eth0: .* mtu 1508/s);
  await storeProfile(machine, 'dsl', 'type=ethernet|interface-name=eth0|[ipv4]|method=manual|address1=198.51.100.2/24');
  await dial();
  assert.equal(await machine.sh(OUR_PPPDS), '');
});

test('the daemon shares a delegated prefix, runs scripts and survives a restart', OPTIONS, async () => {
  const script = '#!/bin/sh\necho "$1 $2 $DEVICE_IFACE $DEVICE_IP_IFACE $IP4_GATEWAY" >>/run/events.log\n';
  await machine.write('/etc/NetworkManager/dispatcher.d/note', script, 0o755);
  const lines = 'type=pppoe|interface-name=eth0|[pppoe]|username=alice|password=secret';
  await storeProfile(machine, 'dsl', `${lines}|[ipv6]|dhcp-duid=${DUID}`);
  await storeProfile(machine, 'lan', 'type=dummy|interface-name=lan0|[ipv6]|method=shared');
  await machine.sh(`isp-serve eth1 require-pap; ${START_DAEMON}`);
  const routesPrefix = 'ping -c 1 -w 2 -I 2001:db8:aa00::1 2001:db8:1::1 && ip -6 route | grep "^default.* ppp0 "';
  await waitUntil(machine, routesPrefix);
  await waitUntil(machine, `grep -x 'ppp0 up eth0 ppp0 ${PEER}' /run/events.log`);
  const pid = await machine.sh(OUR_PPPDS);
  await machine.sh(`kill $(cat /run/daemon.pid); while [ -e /proc/$(cat /run/daemon.pid)/fd/1 ]; do sleep 1; done
    ping -c 1 -w 20 ${PEER}; : >/run/daemon.log; ${START_DAEMON}`);
  await waitUntil(machine, `grep "'dsl' is active" /run/daemon.log`);
  await machine.sh('nmcli device modify eth0 ipv4.route-metric 7');
  await waitUntil(machine, `ip route | grep '^default .* metric 7 '`);
  assert.equal(await machine.sh(OUR_PPPDS), pid);
  await machine.sh(`kill ${pid}`);
  await waitUntil(
    machine,
    `grep '^ppp0 down eth0 ppp0' /run/events.log && [ ! -e /proc/${pid.trim()} ] && ${routesPrefix}`,
  );
});

test("nmcli's agent gives the password, which is not stored", OPTIONS, async () => {
  await storeProfile(machine, 'dsl', `autoconnect=false|${WAN}|password-flags=2`);
  await machine.sh(`isp-serve eth1 require-chap; ${START_DAEMON}`);
  await waitUntil(machine, 'nmcli connection show dsl');
  assert.match(await machine.sh('! nmcli connection up dsl 2>&1'), /activation failed: No valid secrets/);
  // nmcli's agent insists on all three.
  await machine.write('/run/answers', 'pppoe.username:alice\npppoe.service:internet\npppoe.password:secret\n');
  await machine.sh('nmcli connection up dsl passwd-file /run/answers');
  const pid = (await machine.sh(OUR_PPPDS)).trim();
  await machine.sh(`kill ${pid}`);
  await waitUntil(machine, `[ ! -e /proc/${pid} ] && nmcli -t device | grep wan:ppp:connected:dsl && ${REACHES_PEER}`);
  assert.doesNotMatch(await machine.sh(`cat ${PROFILES}/*`), /secret/);
});
