// Stable IPv6 addresses come from a profile's UUID, so a card must keep that of its automatic profile.
import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, type Lab, labTest, OFFICE, type Process, STATE } from '../../support/lab.ts';
import { hasAddresses, LEASED, startDaemon } from './helpers.ts';

const MACHINE_ID = '0d1f6c0b8a3e4f7c9b2a5d4e6f708192\n';
const LIB = '/var/lib/NetworkManager';

/** What release 0.1.0 gave the office's eth0 with that machine id. */
const FORMER_UUID = '0d505426-d3f8-3201-b215-14dba314a6e8';

/** Gives the name and UUID of eth0's profile in one boot. Nothing in /run outlasts it. */
async function boot(lab: Lab, start = (): Promise<Process> => startDaemon(lab)): Promise<string[]> {
  lab.files.write('/etc/machine-id', MACHINE_ID);
  const daemon = await start();
  await hasAddresses(lab, 'eth0', LEASED);
  await eventually(async () => assert.match(await lab.deviceState('eth0'), /^connection-uuid=/m));
  await daemon.stop();
  const text = await lab.sh(`cat "$(grep -l interface-name=eth0 ${STATE}/system-connections/*)"`);
  await lab.sh(`rm -r ${STATE}; ip link set eth0 down; ip address flush eth0`);
  return Array.from(text.matchAll(/^(?:id|uuid)=(.+)$/gm), ([, value]) => value);
}

describe("a card's automatic profile", CONCURRENT, () => {
  labTest(
    'has the UUID that NetworkManager gives it',
    async (lab) => {
      await Promise.all([lab.office(), lab.systemBus()]);
      const theirs = await boot(lab, () => lab.spawn('NetworkManager --debug'));
      await lab.sh(`rm -r ${LIB}`);
      assert.deepEqual(await boot(lab), theirs);
    },
    { packages: ['network-manager'] },
  );

  labTest('keeps its UUID when it gets another number', async (lab) => {
    await lab.office();
    const [, uuid] = await boot(lab);
    lab.profile('first', '[connection]\nid=Wired connection 1\ntype=ethernet\ninterface-name=eth9\n');
    assert.deepEqual(await boot(lab), ['Wired connection 2', uuid]);
  });

  labTest('keeps the UUID of release 0.1.0, if a lease or a timestamp shows that it was used', async (lab) => {
    await lab.office();
    for (const [name, text] of [
      [`internal-${FORMER_UUID}-eth0.lease`, `ADDRESS=${OFFICE.address}\n`],
      ['timestamps', `[timestamps]\n${FORMER_UUID}=1700000000\n`],
    ]) {
      await lab.sh(`rm -rf ${LIB}`);
      lab.files.write(`${LIB}/${name}`, text);
      assert.deepEqual(await boot(lab), ['Wired connection 1', FORMER_UUID]);
    }
  });
});
