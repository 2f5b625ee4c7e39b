import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ConsoleSecrets } from '../../../src/supplicant/console-secrets.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { profileWith } from '../../support/link-fixtures.ts';

function unattendedConsole() {
  const clock = new FakeClock();
  const prompts: [number, string][] = [];
  const askPassword = (prompt: string, withdrawn: Promise<void>) => {
    prompts.push([clock.now(), prompt]);
    return withdrawn;
  };
  const source = new ConsoleSecrets({ clock, host: { askPassword } });
  const ask = (device: string, keys: object) => {
    const profile = profileWith(device, 'ethernet', { '802-1x': { eap: ['md5'], ...keys } });
    return source.ask({ profile, device, setting: '802-1x', keys: ['password'], isRetry: false, manual: false });
  };
  return { clock, prompts, ask };
}

test('a secret that belongs in the profile is not asked for', async () => {
  const { prompts, ask } = unattendedConsole();
  assert.equal(await ask('eth0', {}).answer, undefined);
  assert.deepEqual(prompts, []);
});

test('questions take turns, end after 90 s, and show an identity as text', async () => {
  const { clock, prompts, ask } = unattendedConsole();
  const questions = ['eth0', 'eth1', 'eth2'].map((nic) => ask(nic, { 'password-flags': 2, identity: 'a\x1b[2Jb' }));
  questions[1].cancel();
  await clock.run(180_000);
  assert.deepEqual(await Promise.all(questions.map(({ answer }) => answer)), [undefined, undefined, undefined]);
  assert.deepEqual(prompts, [
    [0, 'Enter 802-1x.password of a\\x1b[2Jb for "eth0" on eth0:'],
    [90_000, 'Enter 802-1x.password of a\\x1b[2Jb for "eth2" on eth2:'],
  ]);
});
