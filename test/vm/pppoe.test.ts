// Real pppd against a real PPPoE server, in one short boot. test/vm-slow/pppoe has the other cases.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { Lab } from '../support/lab.ts';
import { bootShell, type Machine, SLOW } from './harness/index.ts';
import {
  addPppoe,
  giveToProvider,
  ODD,
  OUR_PPPDS,
  PEER,
  START_BUS,
  START_DAEMON,
  storeProfile,
  waitUntil,
} from './harness/pppoe.ts';

const RUN = 'nm-configure --configure-and-quit=initrd --cmdline= --log-level=debug';

let lab: Lab;
let machine: Machine;

before(async () => {
  lab = await Lab.open();
  machine = await bootShell(lab, [{ wire: 1 }, { wire: 1 }], addPppoe);
  await machine.sh(`${giveToProvider('eth1')}; isp-serve eth1 require-chap`);
});

after(() => lab?.close());

const card = (password: string): string =>
  `type=pppoe|interface-name=eth0|[pppoe]|username=${ODD.username}|password=${password}|service=internet|[ipv6]|may-fail=false`;

test('the runner names a refused password', { timeout: SLOW }, async () => {
  await storeProfile(machine, 'dsl', card('wrong'));
  assert.match(await machine.sh(`! ${RUN} 2>&1`), /eth0: PPPoE: the password of "zoe .*" was refused/);
  assert.equal(await machine.sh(OUR_PPPDS), '');
});

test('the runner dials on a card with CHAP, and the daemon adopts the session', { timeout: SLOW }, async () => {
  await storeProfile(machine, 'dsl', card(ODD.password));
  await machine.sh(`${RUN} >/run/runner.log 2>&1 || { cat /run/*.log; exit 1; }`);
  const state = await machine.sh(`ping -c 1 -w 20 ${PEER}; ping -c 1 -w 20 2001:db8:1::1
    ip route; ip address show ppp0; cat /run/NetworkManager/resolv.conf`);
  assert.match(state, /^default via 203.0.113.1 dev ppp0 proto static metric 460/m);
  assert.match(state, /mtu 1492 .*inet 203.0.113.1\d\d peer 203.0.113.1\/32.*inet6 2001:db8:1:/s);
  assert.match(state, /nameserver 203.0.113.53\nnameserver 203.0.113.54\nnameserver 2001:db8:1::53\n/);
  const pid = await machine.sh(OUR_PPPDS);

  await machine.sh(`${START_BUS}; ${START_DAEMON}`);
  await waitUntil(machine, `grep "'dsl' is active" /run/daemon.log`);
  assert.equal(await machine.sh(OUR_PPPDS), pid);
  const shown = await machine.sh('nmcli -t -f GENERAL,IP4 device show eth0; nmcli -t -f DEVICE,TYPE device');
  assert.match(shown, /STATE:100.*CONNECTION:dsl.*IP4.ADDRESS\[1\]:203.0.113.1\d\d\/32.*^ppp0:ppp$/ms);
  assert.match(shown, /IP-IFACE:ppp0/);
  const leaks = 'grep -rlas -e "pa s[s]" -e "pa.040s[s]" /proc/[0-9]*/cmdline /proc/[0-9]*/environ /run || true';
  assert.equal(await machine.sh(leaks), '');
});

test('the daemon dials again when the provider ends the session', { timeout: SLOW }, async () => {
  await machine.sh('kill $(for pid in $(ip netns pids isp); do ! grep -qx pppd /proc/$pid/comm || echo $pid; done)');
  await waitUntil(machine, `[ $(grep -c "'dsl' is active" /run/daemon.log) = 2 ] && ping -c 1 -w 2 ${PEER}`);
});

test('nmcli adds a profile on a VLAN, dials with PAP and hangs up', { timeout: SLOW }, async () => {
  const shown = await machine.sh(`nmcli connection delete dsl
    ip -n isp link add eth1.7 up link eth1 type vlan id 7; isp-serve eth1.7 require-pap
    nmcli connection add type vlan con-name seven dev eth0 id 7 ipv4.method disabled ipv6.method disabled
    nmcli connection add type pppoe con-name fibre ifname wan autoconnect no pppoe.parent eth0.7 \
      username alice password secret ppp.mtu 1400
    nmcli connection up fibre || { tail -n 40 /run/*.log; exit 1; }
    ping -c 1 -w 20 ${PEER}; ip link show wan; nmcli -t device; nmcli connection down fibre`);
  assert.match(shown, /wan: .* mtu 1400 .*^wan:ppp:connected:fibre$/ms);
  await waitUntil(machine, `[ -z "$(${OUR_PPPDS})" ] && ! ip link show wan && ! grep 203.0.113.53 /etc/resolv.conf`);
});
