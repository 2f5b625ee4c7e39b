// Undoing a trial of the link types that need kernel modules. test/lab has the other cases.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { Lab, PROFILES } from '../support/lab.ts';
import { bootShell, type Machine, SLOW } from './harness/index.ts';

const ROUTER = '198.51.100.1';
const NO_IP = '[ipv4]|method=disabled|[ipv6]|method=disabled';
const addressed = (address: string): string => `[ipv4]|method=manual|address1=${address}|[ipv6]|method=disabled`;
const bond = (mode: string): string => `type=bond|[bond]|mode=${mode}|miimon=100|${addressed('198.51.100.20/24')}`;
const vlan = (id: number): string => `type=vlan|[vlan]|parent=bond0|id=${id}|${addressed('203.0.113.20/24')}`;
const PORT = 'type=ethernet|master=bond0|slave-type=bond';

let lab: Lab;
let machine: Machine;

function store(name: string, lines: string): Promise<void> {
  const text = `[connection]|id=${name}|interface-name=${name}|${lines}|`.replaceAll('|', '\n');
  return machine.write(`${PROFILES}/${name}.nmconnection`, text, 0o600);
}

async function network() {
  const links = JSON.parse(await machine.sh('ip -json -details address'));
  const described = links.map(({ ifname, master, linkinfo, addr_info }) => {
    const addresses = addr_info.filter(({ family }) => family === 'inet').map(({ local }) => local);
    return [ifname, { master, mode: linkinfo?.info_data?.mode, id: linkinfo?.info_data?.id, addresses }];
  });
  return Object.fromEntries(described);
}

before(async () => {
  lab = await Lab.open();
  await lab.lan('lan', `${ROUTER}/24`);
  machine = await bootShell(lab, [{ lan: 'lan' }, { lan: 'lan' }]);
  await machine.sh(`mkdir -p ${PROFILES}`);
});

after(() => lab?.close());

test("a trial of a bond's mode and ports and of a VLAN's id is undone", { timeout: SLOW }, async () => {
  await store('bond0', bond('active-backup'));
  await store('eth0', PORT);
  await store('eth1', PORT);
  await store('tagged', vlan(10));
  await machine.sh('nm-configure --configure-and-quit=true >/run/said 2>&1 || { cat /run/said; false; }');
  const earlier = await network();
  assert.deepEqual([earlier.bond0.mode, earlier.eth1.master, earlier.tagged.id], ['active-backup', 'bond0', 10]);

  await store('bond0', bond('balance-xor'));
  await store('eth1', `type=ethernet|${NO_IP}`);
  await store('tagged', vlan(20));
  await machine.sh(`nm-configure try --timeout=600 </dev/null >/run/said 2>&1 & trial=$!
    until grep -q 'ready after' /run/said; do kill -0 $trial || { cat /run/said; exit 1; }; sleep 0.5; done`);
  const tried = await network();
  assert.deepEqual([tried.bond0.mode, tried.eth1.master, tried.tagged.id], ['balance-xor', undefined, 20]);

  await machine.sh('nm-configure stop');
  assert.deepEqual(await network(), earlier);
  await machine.sh(`ping -c 1 -w 30 ${ROUTER}`);
});
