// Several cards with one MAC address, on the simulated machine.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { SimulatedMachine } from '../../support/simulation/machine.ts';

const MAC = '02:00:00:00:01:01';
const BOOTIF = `BOOTIF=01-${MAC.replaceAll(':', '-')}`;
const STATIC = `ip=198.18.1.20::198.18.1.1:24::${MAC.replaceAll(':', '-')}:none`;

/** `vf` is a port of the card after it. `conduit` is the CPU's side of the switch chip whose `port`s follow it. */
type Wiring = 'served' | 'silent' | 'unplugged' | 'vf' | 'conduit' | 'port';

/** Gives the exit status and each link's name, with a `*` where it has an IPv4 address. */
async function boot(cmdline: string, cards: Record<string, Wiring>) {
  const machine = new SimulatedMachine(1);
  const { kernel, clock, network } = machine;
  for (const [name, wiring] of Object.entries(cards)) {
    const link = kernel.addCard(name, MAC, wiring !== 'unplugged');
    if (wiring === 'silent' || wiring === 'conduit') network.silentLinks.add(link.index);
    if (wiring === 'vf') kernel.links.set(link.index, { ...link, controller: link.index + 1, up: true, carrier: true });
    if (wiring === 'port') kernel.links.set(link.index, { ...link, kind: 'dsa', parent: link.index - 1 });
  }
  const run = machine.start(cmdline);
  const isQuick = await clock.run(1500, () => run.ended);
  await clock.run(200_000, () => run.ended);
  const hasAddress = (index) => kernel.addresses(index).some(({ address }) => address.startsWith('198.18.'));
  const links = [...kernel.links.values()].map(({ name, index }) => `${name}${hasAddress(index) ? '*' : ''}`);
  return { result: [run.status, isQuick, ...links], said: machine.said.join('\n'), kernel };
}

async function gives(cmdline: string, cards: Record<string, Wiring>, ...links: string[]) {
  const { result, said } = await boot(cmdline, cards);
  assert.deepEqual(result, [0, true, ...links], `${result}\n${said}`);
}

describe('a profile by MAC address', () => {
  for (const cmdline of [`ip=dhcp ${BOOTIF}`, `ip=${MAC.replaceAll(':', '-')}:dhcp`]) {
    test(`${cmdline} ends up on one card, which the DHCP server answers`, async () => {
      await gives(cmdline, { a: 'silent', b: 'served' }, 'a', 'b*');
      await gives(cmdline, { a: 'served', b: 'silent' }, 'a*', 'b');
      await gives(cmdline, { a: 'unplugged', b: 'served' }, 'a', 'b*');
      assert.equal((await boot(cmdline, { a: 'served', b: 'served' })).result.join().match(/\*/g).length, 1);
    });
  }

  test('with a static address, goes to the card with a cable', async () => {
    await gives(STATIC, { a: 'unplugged', b: 'served' }, 'a', 'b*');
  });

  test('leaves a virtual function attached to its synthetic card', async () => {
    const { result, kernel } = await boot(STATIC, { vf: 'vf', synthetic: 'served' });
    assert.deepEqual(result, [0, true, 'vf', 'synthetic*']);
    assert.equal(kernel.linkNamed('vf').controller, kernel.linkNamed('synthetic').index);
  });

  test("goes to a switch chip's port, though the CPU's side has carrier too", async () => {
    await gives(STATIC, { eth0: 'conduit', lan1: 'port' }, 'eth0', 'lan1*');
  });

  test('fails with a line for each card where none has a cable', async () => {
    const { result, said } = await boot(STATIC, { a: 'unplugged', b: 'unplugged' });
    assert.deepEqual(result, [1, false, 'a', 'b']);
    assert.match(said, /error: a: has no carrier[\s\S]*error: b: has no carrier/);
  });
});

describe('ifname=', () => {
  const cmdline = `ifname=boot0:${MAC} ip=boot0:dhcp`;

  test('leaves the name to the card that has it', async () => {
    await gives(cmdline, { a: 'silent', boot0: 'served' }, 'a', 'boot0*');
  });

  test('renames only the card with a cable', async () => {
    await gives(cmdline, { a: 'unplugged', b: 'served' }, 'a', 'boot0*');
  });

  test('renames the synthetic card, even where its virtual function has the name', async () => {
    await gives(cmdline, { vf: 'vf', b: 'served' }, 'vf', 'boot0*');
    await gives(cmdline, { boot0: 'vf', b: 'served' }, 'b', 'boot0*');
  });

  test('renames the first card where none gets carrier', async () => {
    assert.deepEqual((await boot(cmdline, { a: 'unplugged', b: 'unplugged' })).result, [1, false, 'boot0', 'b']);
  });
});
