// Real lldpad and fcoemon, on a driver that only stores what it is given. No switch answers them.
import assert from 'node:assert/strict';
import { after, afterEach, before, test } from 'node:test';
import { eventually, Lab } from '../../support/lab.ts';
import { addressed, assertFields, type LinkProfile } from '../../support/link-fixtures.ts';
import { bootBackports } from '../../vm/harness/backports.ts';
import { SLOW } from '../../vm/harness/index.ts';
import { Guest } from './guest.ts';

const SLOWLY = { timeout: SLOW };
const DCB = {
  'app-fcoe-flags': 3,
  'app-fcoe-priority': 3,
  'priority-flow-control-flags': 3,
  'priority-flow-control': '0;0;0;1;0;0;0;0;',
  'priority-group-flags': 7,
  'priority-group-id': '0;0;0;1;0;0;0;15;',
  'priority-group-bandwidth': '60;40;0;0;0;0;0;0;',
  'priority-traffic-class': '0;0;0;1;0;0;0;0;',
};

let lab: Lab;
let guest: Guest;

const card = (dcb: object, name = 'standin0'): LinkProfile => [
  name,
  'ethernet',
  { dcb: { ...dcb }, ...addressed('203.0.113.1/24') },
];

async function inLldpad(feature: string): Promise<Record<string, string>> {
  const lines = (await guest.sh(`dcbtool gc standin0 ${feature}`)).matchAll(/^(.*?):\s*(.*?)\s*$/gm);
  return Object.fromEntries(Array.from(lines, ([, name, value]) => [name, value.replace(/\s+/g, ' ')]));
}

const isOnInDriver = async () => (await guest.sh('cat /sys/module/stand_in_card/parameters/dcb_state')) === '1\n';
const fcoeModes = () => guest.sh('cat /sys/bus/fcoe/devices/ctlr_*/mode 2>/dev/null || true');
const untilFcoeIs = (modes: string) => eventually(async () => assert.equal(await fcoeModes(), modes), 120_000);

before(async () => {
  lab = await Lab.open();
  guest = new Guest(await bootBackports(lab, [{ wire: 1 }, { wire: 1 }]));
  await guest.sh('modprobe -a stand_in_card fcoe; mkdir -p /var/lib/lldpad /dev/shm /etc/fcoe; lldpad -d; fcoemon');
  await guest.reset();
}, SLOWLY);

afterEach(() => guest.reset());
after(() => lab.close());

for (const build of ['native', 'Node.js']) {
  test(`the ${build} build gives lldpad the settings and makes an FCoE instance, until a flush`, SLOWLY, async () => {
    const own = build === 'native' ? guest : guest.onNode;
    await guest.store(card(DCB));
    assert.match((await guest.runner('check')).stdout, /no problems/);
    assert.ok((await guest.planned()).includes('standin0: set dcb.pfc  e:1 a:1 w:0 pfcup:00010000'));
    await own.configure();
    assertFields(await inLldpad('pfc'), { Enable: 'true', Willing: 'false', pfcup: '0 0 0 1 0 0 0 0' });
    assertFields(await inLldpad('app:fcoe'), { Enable: 'true', Advertise: 'true', Willing: 'false', appcfg: '08' });
    assertFields(await inLldpad('app:iscsi'), { Advertise: 'false' });
    assertFields(await inLldpad('pg'), {
      Willing: 'true',
      pgid: '0 0 0 1 0 0 0 F',
      pgpct: '60% 40% 0% 0% 0% 0% 0% 0%',
      uppct: '100% 100% 100% 100% 100% 100% 100% 0%',
    });
    assert.ok(await isOnInDriver());
    await untilFcoeIs('Fabric\n');
    const instance = await guest.sh('ls /sys/bus/fcoe/devices');
    await guest.configure();
    assert.equal(await guest.sh('ls /sys/bus/fcoe/devices'), instance);
    assertFields(await own.runner('flush'), { status: 0, stdout: '' });
    await untilFcoeIs('');
    assert.ok(!(await isOnInDriver()));
  });
}

test('a card without DCB, values that lldpad refuses and a missing program each fail the profile', SLOWLY, async () => {
  await guest.store(card({ 'priority-flow-control-flags': 1 }, 'eth0'));
  const refused = await guest.boot();
  assert.equal(refused.status, 1);
  assert.match(refused.stdout, /Device not capable; remove \[dcb\]/);
  await guest.reset();
  await guest.store(card({ ...DCB, 'priority-bandwidth': '20;20;20;100;20;10;10;0;' }));
  assert.match((await guest.boot()).stdout, /Invalid parameters; check those values in \[dcb\]/);
  await guest.store(card(DCB));
  await guest.sh('mv /usr/sbin/fcoeadm /root');
  const { stdout } = await guest.boot();
  await guest.sh('mv /root/fcoeadm /usr/sbin');
  assert.match(stdout, /fcoeadm is missing; install the package fcoe-utils/);
});

test("the daemon reapplies DCB and undoes it, and leaves another's FCoE instance", SLOWLY, async () => {
  await guest.store(card(DCB));
  await guest.sh('ip link set standin0 up; fcoeadm -c standin0');
  await untilFcoeIs('Fabric\n');
  await guest.withDaemon(async () => {
    await guest.sh(`nmcli connection up standin0
      nmcli connection modify standin0 dcb.priority-flow-control 1,0,0,1,0,0,0,0; nmcli device reapply standin0`);
    assert.equal((await inLldpad('pfc')).pfcup, '1 0 0 1 0 0 0 0');
    await guest.sh('nmcli device disconnect standin0');
    await eventually(async () => !(await isOnInDriver()), 120_000);
    assert.equal(await fcoeModes(), 'Fabric\n');
  });
});
