// The lab's kernel may have no bonds or VLANs, so trials with them run on the simulated one.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { loadSetup } from '../../../configure/inspect/setup.ts';
import { Trial } from '../../../configure/trial/trial.ts';
import { Logger } from '../../../src/logging/logger.ts';
import { formatPrefix } from '../../../src/net/ip.ts';
import { PROFILE_FOLDERS } from '../../../src/profile/store.ts';
import { SimulatedMachine } from '../../support/simulation/machine.ts';

const head = (name, type) => `[connection]\nid=${name}\ntype=${type}\ninterface-name=${name}\n`;
const ip = (address) =>
  `[ipv4]\n${address ? `method=manual\naddress1=${address}.20/24,${address}.1` : 'method=disabled'}\n[ipv6]\nmethod=disabled\n`;
const port = (name) => `${head(name, 'ethernet')}master=bond0\nslave-type=bond\n`;
const bond = (options, address) => `${head('bond0', 'bond')}[bond]\n${options}\n${ip(address)}`;

const PLAIN = { eth0: head('eth0', 'ethernet') + ip('198.51.100') };
const BONDED = { bond0: bond('mode=active-backup\nmiimon=200', '198.51.100'), eth0: port('eth0'), eth1: port('eth1') };
const TAGGED = {
  ...BONDED,
  bond0: bond('mode=balance-xor\nmiimon=50\nupdelay=100'),
  'bond0.7': `${head('bond0.7', 'vlan')}[vlan]\nid=7\nparent=bond0\n${ip('203.0.113')}`,
};

function server() {
  const machine = new SimulatedMachine(1);
  const { clock, files, kernel, network: sockets, random } = machine;
  const host = { hostname: () => 'localhost', setHostname: () => {}, findProgram: () => undefined };
  const logger = new Logger((level, _, message) => machine.said.push(`${level}: ${message}`));
  const configOptions = { configureAndQuit: 'true' };
  files.replace('/etc/NetworkManager/NetworkManager.conf', '[main]\nno-auto-default=*\n');
  for (const at of [0, 1]) kernel.addCard(`eth${at}`, `02:00:00:00:01:0${at + 1}`, true);
  const finish = async (work) => {
    let isDone = false;
    const end = () => {
      isDone = true;
    };
    work.then(end, end);
    // A module that is loaded on first use takes real time, in which the fake clock must not run away.
    while (!isDone) {
      await clock.run(100, () => isDone);
      await new Promise((resolve) => setTimeout(resolve));
    }
    return work;
  };
  return {
    finish,
    async apply(profiles) {
      for (const name of files.list(PROFILE_FOLDERS.etc)) files.remove(`${PROFILE_FOLDERS.etc}/${name}`);
      for (const [name, text] of Object.entries(profiles))
        files.replace(`${PROFILE_FOLDERS.etc}/${name}.nmconnection`, text, 0o600);
      const platform = { clock, files, kernel, sockets, random, host };
      const trial = new Trial(
        { platform, logger, configOptions, processes: {} },
        loadSetup({ files, clock, configOptions }),
      );
      const { baseline, apply } = await finish(trial.prepare());
      const verdict = await finish(apply().then((running) => running.verdict));
      assert.deepEqual(verdict, { ready: true, stays: false }, machine.said.join('\n'));
      return { trial, baseline };
    },
    async network() {
      const links = [...kernel.links.values()].map((link) => [
        link.name,
        {
          up: link.up,
          controller: kernel.links.get(link.controller)?.name,
          addresses: kernel
            .addresses(link.index)
            .map(formatPrefix)
            .filter((each) => !each.startsWith('fe80')),
        },
      ]);
      const routes = (await finish(kernel.routes(4, ['static']))).map(({ gateway, metric, index }) => [
        gateway,
        metric,
        kernel.links.get(index).name,
      ]);
      return { links: Object.fromEntries(links), routes };
    },
  };
}

for (const [change, from, to] of [
  ['putting a card in a new bond', PLAIN, BONDED],
  ['removing a bond', BONDED, PLAIN],
  ["moving a bond's address to a new VLAN", BONDED, TAGGED],
  ['removing a bond with a VLAN on it', TAGGED, PLAIN],
]) {
  test(`${change} is undone`, async () => {
    const machine = server();
    (await machine.apply(from)).trial.keep();
    const before = await machine.network();
    const { trial, baseline } = await machine.apply(to);
    assert.notDeepEqual(await machine.network(), before);
    const verdict = await machine.finish(trial.undo(baseline).then((running) => running.verdict));
    assert.deepEqual(await machine.network(), before);
    assert.equal(verdict.ready, true);
  });
}
