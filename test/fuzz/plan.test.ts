// Holds `plan` against what a run on the simulated machine then does, for random NICs, profiles and networks.
import assert from 'node:assert/strict';
import { before, test } from 'node:test';
import { inspect } from '../../configure/inspect/index.ts';
import { loadLinkTypes } from '../../src/engine/links/index.ts';
import { formatPrefix } from '../../src/net/ip.ts';
import { decodeArp, encodeArp } from '../../src/protocol/acd/arp.ts';
import { linkKeyfile, portOf } from '../support/link-fixtures.ts';
import { SimulatedMachine } from '../support/simulation/machine.ts';

const FIRST_SEED = Number(process.env.PLAN_SEED ?? 1);
const RUNS = Number(process.env.PLAN_RUNS ?? 60);
/** What a run may spend on exchanges that succeed, such as DHCP and duplicate address detection. */
const SLACK = 1500;

before(loadLinkTypes);

/** Makes NICs, and stacks of links on them of which the topmost have addresses. */
function randomMachine(seed: number) {
  const machine = new SimulatedMachine(seed);
  const pick = <T>(...choices: T[]): T => choices[Math.floor(machine.random.fraction() * choices.length)];
  const profiles = new Map<string, { type: string; sections }>();
  const add = (name: string, type: string, own = {}) => {
    const ethernet = { ...pick({}, {}, {}, { mtu: 1400 }, { mtu: 2000 }, { mtu: 9000 }) };
    profiles.set(name, { type, sections: { ethernet, ...own } });
    return name;
  };
  const nic = () => {
    const number = machine.kernel.links.size + 1;
    machine.kernel.addCard(`eth${number}`, `02:00:00:00:00:0${number}`, hasCables, undefined, {
      mtu: pick(1500, 1500, 4000),
    });
    add(`eth${number}`, 'ethernet');
    Object.assign(
      profiles.get(`eth${number}`).sections.ethernet,
      pick({}, {}, { 'cloned-mac-address': `02:00:00:00:01:1${number}` }),
    );
    return `eth${number}`;
  };
  const controller = (type: string, ports: string[], own) => {
    const name = add(`${type}${profiles.size}`, type, own);
    for (const port of ports) Object.assign(profiles.get(port).sections, portOf(name, type));
    return name;
  };
  const bond = () =>
    controller(
      'bond',
      pick(
        () => [nic()],
        () => [nic(), nic()],
      )(),
      { bond: { mode: 'active-backup' } },
    );
  const stacked = (parent: string) => {
    const type = pick('vlan', 'macvlan');
    if (parent.startsWith('eth') && pick(false, true)) profiles.delete(parent);
    return add(`${type}${machine.kernel.links.size}x${profiles.size}`, type, {
      [type]: { parent, ...(type === 'vlan' ? { id: 7 } : { mode: 2 }) },
    });
  };
  const bridge = (port: string) => controller('bridge', [port], { bridge: { stp: false } });
  const stack = () => {
    const base = pick(nic, nic, bond)();
    return pick(
      () => base,
      () => base,
      () => stacked(base),
      () => bridge(base),
      () => bridge(stacked(base)),
      () => stacked(bridge(base)),
    )();
  };

  const hasCables = pick(true, true, true, true, true, false);
  const tops = pick(
    () => [stack()],
    () => [stack(), stack()],
  )();
  for (const [at, name] of tops.entries()) {
    const waits = () => ({
      ...pick({}, {}, { 'may-fail': false }, { 'required-timeout': 12_000 }),
      ...pick({}, { 'dhcp-timeout': 20 }),
    });
    const manual4 = {
      method: 'manual',
      address1: `203.0.113.${at * 128 + 2}/25`,
      ...pick({}, { gateway: `203.0.113.${at * 128 + 1}` }, { route1: `198.51.100.0/24,203.0.113.${at * 128 + 1}` }),
    };
    const manual6 = {
      method: 'manual',
      address1: `2001:db8:f${at}::2/64`,
      ...pick({}, { gateway: `2001:db8:f${at}::1` }),
    };
    Object.assign(profiles.get(name).sections, {
      ipv4: {
        ...pick<object>(
          { method: 'auto' },
          { method: 'auto' },
          manual4,
          { method: 'link-local' },
          { method: 'disabled' },
        ),
        ...waits(),
      },
      ipv6: {
        ...pick<object>({ method: 'auto' }, { method: 'auto' }, manual6, { method: 'dhcp' }, { method: 'disabled' }),
        ...waits(),
      },
    });
  }
  machine.files.put('/etc/NetworkManager/NetworkManager.conf', '[main]\nno-auto-default=*\n');
  for (const [name, { type, sections }] of profiles) {
    const text = linkKeyfile(name, type, {
      ...sections,
      connection: { ...sections.connection, 'autoconnect-retries': 1 },
    });
    machine.files.replace(`/etc/NetworkManager/system-connections/${name}.nmconnection`, text, 0o600);
  }
  const answers = new Set(['dhcp4', 'router', 'link-local4'].filter(() => pick(true, false)));
  if (hasCables) answers.add('carrier');
  silenceOthers(machine, answers);
  return { machine, answers, summary: JSON.stringify([[...answers], ...profiles]) };
}

/** Takes the DHCP server or the router away, or adds a host that claims every link-local address. */
function silenceOthers({ network, clock }: SimulatedMachine, answers: Set<string>): void {
  const silent = () => ({ send() {}, broadcast() {}, unicast() {}, close() {} });
  if (!answers.has('dhcp4')) network.dhcp4 = silent;
  if (!answers.has('router')) network.ndisc = silent;
  if (answers.has('link-local4')) return;
  network.arp = (_link, _address, receive) => ({
    ...silent(),
    send(request: Uint8Array) {
      const { targetIp } = decodeArp(request);
      const reply = encodeArp({ operation: 'reply', senderMac: '02:00:00:00:ee:ee', senderIp: targetIp, targetIp });
      if (targetIp.startsWith('169.254.')) clock.at(clock.now() + 1, () => receive(reply, ''));
    },
  });
}

async function planOf({ files, kernel, clock }: SimulatedMachine) {
  let text = '';
  const write = (more: string) => {
    text += more;
  };
  const configOptions = { configureAndQuit: 'initrd' } as const;
  const request = { json: true, paths: [], wait: 'auto', cmdline: '', configOptions, files, clock, write } as const;
  const done = inspect('plan', { ...request, openKernel: async () => kernel });
  await clock.run(1000, () => text !== '');
  await done;
  return JSON.parse(text);
}

const linksOf = ({ kernel }: SimulatedMachine) =>
  Object.fromEntries(
    [...kernel.links.values()].map(({ name, mtu, mac, up, controller }) => [
      name,
      { mtu, mac, up, controller: kernel.links.get(controller)?.name },
    ]),
  );

function assertLinks(plan, earlier, machine: SimulatedMachine): void {
  const links = linksOf(machine);
  assert.deepEqual(Object.keys(links).sort(), plan.devices.map(({ name }) => name).sort());
  for (const { name, type, changes } of plan.devices) {
    const change = (action: string) => changes.find((each) => each.action === action);
    assert.equal(change('create') !== undefined, !(name in earlier), `whether ${name} is created`);
    // The kernel chooses the MAC address and the MTU of a new link, and a run must not change an MTU unannounced.
    const start = earlier[name] ?? { ...links[name], up: false, controller: undefined };
    const isSet = machine.kernel.changes.some((line) => line.startsWith(`change ${name} {"mtu"`));
    assert.ok(!isSet || change('set-mtu'), `the MTU of ${name} changes unannounced`);
    // A bridge that is raised only for a link on top of it may follow its ports still higher.
    const mtu = change('set-mtu')?.to ?? start.mtu;
    const expected = {
      mtu: type === 'bridge' && !isSet ? Math.max(mtu, links[name].mtu) : mtu,
      mac: change('set-mac')?.to ?? start.mac,
      up: start.up || change('set-up') !== undefined,
      controller: change('attach')?.controller ?? start.controller,
    };
    assert.deepEqual({ [name]: links[name] }, { [name]: expected });
  }
}

/** What DHCP, a router and the kernel add cannot be planned, and comes from other ranges than the profiles use. */
function assertAddressesAndRoutes(plan, { kernel }: SimulatedMachine): void {
  for (const { name, changes } of plan.devices) {
    const { index } = kernel.linkNamed(name);
    const addresses = kernel
      .addresses(index)
      .map(formatPrefix)
      .filter((text) => /^(203\.|2001:db8:f\d:)/.test(text));
    const routes = [...kernel.routeTable.values()]
      .filter(
        (route) => route.index === index && /^(203\.|2001:db8:f\d:)/.test(route.gateway ?? route.destination.address),
      )
      .map(({ destination, gateway, metric }) => `${formatPrefix(destination)} ${gateway ?? null} ${metric}`);
    const planned = changes.flatMap(({ action, address, route }) => {
      if (action === 'add-route') return `${route.destination} ${route.gateway} ${route.metric}`;
      return action === 'add-address' ? address : [];
    });
    assert.deepEqual([...addresses, ...routes].sort(), planned.sort(), `the addresses and routes of ${name}`);
  }
}

/** A run waits for as long as the longest step that gets no answer. One that fails may end at any such step. */
function assertWaits(plan, answers: Set<string>, status: number, took: number): void {
  const devices = plan.waits.filter(({ controller }) => controller === null).flatMap(({ devices }) => devices);
  const steps = devices.flatMap(({ steps }) => (answers.has('carrier') ? steps : steps.slice(0, 1)));
  const limits = steps
    .filter((step) => step.every((awaited) => !answers.has(awaited.for)))
    .map((step) => Math.max(...step.map(({ timeoutMs }) => timeoutMs ?? Infinity)));
  const ends = status === 0 ? [Math.max(0, ...limits)] : limits;
  assert.ok(
    ends.some((end) => took >= end && took <= end + SLACK),
    `exit ${status} after ${took} ms, against ${JSON.stringify(devices)}`,
  );
}

test('a run does what plan says, and then leaves nothing to do', async () => {
  const seen = new Set<string>();
  for (let seed = FIRST_SEED; seed < FIRST_SEED + RUNS; seed++) {
    const { machine, answers, summary } = randomMachine(seed);
    try {
      const [earlier, plan] = [linksOf(machine), await planOf(machine)];
      assert.deepEqual([plan.diagnostics, plan.unused], [[], []]);
      const start = machine.clock.now();
      const run = machine.start('');
      assert.ok(await machine.clock.run(600_000, () => run.ended));
      assert.ifError(run.error);
      seen.add(`exit ${run.status}`);
      assertWaits(plan, answers, run.status, machine.clock.now() - start);
      if (run.status !== 0) continue;
      assertLinks(plan, earlier, machine);
      assertAddressesAndRoutes(plan, machine);
      assert.deepEqual(
        (await planOf(machine)).devices.flatMap(({ changes }) => changes),
        [],
      );
      for (const { changes } of plan.devices) for (const { action } of changes) seen.add(action);
    } catch (error) {
      throw new Error(`PLAN_SEED=${seed} PLAN_RUNS=1: ${error.message}\n${summary}\n${machine.said.join('\n')}`);
    }
  }
  const all = ['add-address', 'add-route', 'attach', 'create', 'exit 0', 'exit 1', 'set-mac', 'set-mtu', 'set-up'];
  if (RUNS >= 60) assert.deepEqual([...seen].sort(), all);
});
