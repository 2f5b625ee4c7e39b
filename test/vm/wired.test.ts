// Queues, filters and link types that a container's kernel lacks. The cards eth0 and eth1 are cabled to `far`.

import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { after, afterEach, before, test } from 'node:test';
import { promisify } from 'node:util';
import { Lab, PROFILES, PROJECT } from '../support/lab.ts';
import { addressed, assertFields, type LinkProfile, linkKeyfile } from '../support/link-fixtures.ts';
import { bridgeProfiles, START_OPEN_VSWITCH } from '../support/open-vswitch.ts';
import type { GuestRoot } from './harness/index.ts';
import { bootShell, type Machine, SLOW } from './harness/index.ts';

const RUN = "nm-configure --configure-and-quit=initrd --cmdline='rd.net.timeout.carrier=60' 2>&1";
const NEAR = addressed('203.0.113.1/24');
const FAR = '203.0.113.2';

let lab: Lab;
let machine: Machine;

async function configure(...profiles: LinkProfile[]): Promise<void> {
  const files = profiles.map(
    (each) => `cat >${PROFILES}/${each[0]}.nmconnection <<'END'\n${linkKeyfile(...each)}END\n`,
  );
  assert.doesNotMatch(await machine.sh(`umask 077; mkdir -p ${PROFILES}\n${files.join('')}${RUN}`), /warning/);
}

const far = (script: string) => machine.sh(`ip netns exec far sh -ec '${script}'`);
const json = async (command: string) => JSON.parse(await machine.sh(command));
const link = async (name: string) => (await json(`ip -json -details link show ${name}`))[0];
const ping = () => machine.sh(`ping -c 1 -w 30 ${FAR}`);

async function addOpenVswitch(root: GuestRoot): Promise<void> {
  const { stdout } = await promisify(execFile)(`${PROJECT}/test/vm-slow/packages/download.sh`, ['openvswitch-switch']);
  const unpack =
    'for deb in "$debs"/*.deb; do dpkg-deb --fsys-tarfile "$deb" | tar -x -C "$root" --keep-directory-symlink; done';
  await lab.sh(unpack, { env: { debs: stdout.trim(), root: root.path }, timeout: SLOW });
}

before(async () => {
  lab = await Lab.open();
  machine = await bootShell(lab, [{ wire: 1 }, { wire: 2 }, { wire: 1 }, { wire: 2 }], addOpenVswitch);
  await machine.sh('ip netns add far; for card in eth2 eth3; do ip link set $card netns far up; done');
});

afterEach(async () => {
  await machine.sh(`nm-configure flush; rm -rf ${PROFILES}`);
  await far('ip address flush eth2');
});

after(() => lab.close());

test('an ipvlan carries traffic, and changes its mode in place', { timeout: SLOW }, async () => {
  await far(`ip address add ${FAR}/24 dev eth2`);
  await configure(['ipv0', 'ipvlan', { ipvlan: { parent: 'eth0', mode: 1, private: true }, ...NEAR }]);
  await ping();
  const made = await link('ipv0');
  assertFields(made.linkinfo.info_data, { mode: 'l2', private: true });
  await configure(['ipv0', 'ipvlan', { ipvlan: { parent: 'eth0', mode: 2 }, ...NEAR }]);
  const changed = await link('ipv0');
  assert.equal(changed.ifindex, made.ifindex);
  assertFields(changed.linkinfo.info_data, { mode: 'l3', bridge: true });
});

test('queues take their parameters, and filters mirror, log and drop', { timeout: SLOW }, async () => {
  await far(`ip address add ${FAR}/24 dev eth2`);
  const tc = {
    'qdisc.root': 'handle 1: prio',
    'qdisc.1:1': 'handle 2: fq_codel limit 999 flows 512 quantum 600 memory_limit 65536 ecn',
    'qdisc.1:2': 'handle 3: sfq perturb 7 quantum 2000 divisor 256 limit 90 depth 20',
    'qdisc.ffff:fff1': 'ingress',
    'tfilter.1:': 'matchall action simple sdata Hello',
    'tfilter.ffff:': 'matchall action mirred egress mirror dev copy0',
  };
  await configure(['eth0', 'ethernet', { tc, ...NEAR }], ['copy0', 'dummy']);
  await ping();
  const queues = await json('tc -json qdisc show dev eth0');
  const optionsOf = (kind: string) => queues.find((queue) => queue.kind === kind).options;
  assertFields(optionsOf('fq_codel'), { limit: 999, flows: 512, quantum: 600, memory_limit: 65_536, ecn: true });
  assertFields(optionsOf('sfq'), { perturb: 7, quantum: 2000, divisor: 256, limit: 90, depth: 20 });
  assert.ok((await json('ip -json -statistics link show copy0'))[0].stats64.tx.packets > 0);
  assert.match(await machine.sh('dmesg'), /simple: Hello/);

  await configure(['eth0', 'ethernet', { tc: { ...tc, 'tfilter.ffff:': 'matchall action drop' }, ...NEAR }]);
  assert.match(await machine.sh(`ping -c 1 -w 2 ${FAR} || true`), / 0 received/);
  await configure(['eth0', 'ethernet', { tc: { ...tc, 'tfilter.ffff:': 'matchall action pass' }, ...NEAR }]);
  await ping();
});

test("an Open vSwitch bridge carries traffic through the kernel's data path", { timeout: SLOW }, async () => {
  await far(`ip address add ${FAR}/24 dev eth2`);
  await machine.sh(`modprobe openvswitch; umask 077; mkdir -p ${PROFILES}\n${START_OPEN_VSWITCH}`);
  for (const [id, text] of bridgeProfiles({}, '203.0.113.1/24'))
    await machine.sh(`umask 077; cat >${PROFILES}/${id}.nmconnection <<'END'\n${text}END\n`);
  await configure();
  await ping();
  const made = await link('br0');
  assert.equal(made.linkinfo.info_kind, 'openvswitch');
  await configure();
  assert.deepEqual([(await link('br0')).ifindex, (await link('eth0')).master], [made.ifindex, 'ovs-system']);
  await ping();
});
