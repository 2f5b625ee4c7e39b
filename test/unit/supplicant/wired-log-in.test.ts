import assert from 'node:assert/strict';
import { test } from 'node:test';
import { withValues } from '../../../src/profile/profile.ts';
import { WiredLogIn } from '../../../src/supplicant/wired-log-in.ts';
import { settle } from '../../support/fake-clock.ts';
import { FakeSupplicant } from '../../support/fake-supplicant.ts';
import { linkWith, profileWith } from '../../support/link-fixtures.ts';

const REFUSAL = [
  'CTRL-EVENT-EAP-STARTED EAP authentication started',
  "CTRL-EVENT-EAP-STATUS status='accept proposed method' parameter='MD5'",
  'CTRL-EVENT-EAP-FAILURE EAP authentication failed',
];

async function started(keys: object = { password: 'x' }, connection = {}, fake = new FakeSupplicant(), unanswered = 0) {
  const profile = profileWith('eth0', 'ethernet', {
    connection,
    ...('type' in connection && { macsec: { parent: 'eth1', mode: 1 } }),
    '802-1x': { eap: ['md5'], identity: 'node7', ...keys },
  });
  const questions: boolean[] = [];
  let cancel = () => {};
  const tick = (): void => {
    const next = logIn.tick(fake.clock.now());
    cancel();
    cancel = fake.clock.at(next, tick);
  };
  const logIn = new WiredLogIn(
    {
      platform: fake.platform,
      log: () => {},
      link: linkWith({ name: 'eth0' }),
      ask: async (asked, _setting, _keys, isRetry) =>
        questions.push(isRetry) > unanswered ? withValues(asked, '802-1x', { password: 'typed' }) : undefined,
      changed: () => queueMicrotask(tick),
    },
    profile,
  );
  logIn.start();
  await settle();
  const count = (prefix: string): number => fake.commands.filter((command) => command.startsWith(prefix)).length;
  return { fake, logIn, questions, count, profile };
}

for (const [retries, attempts] of [
  [-1, 3],
  [1, 1],
  [0, 6],
]) {
  test(`auth-retries=${retries} gives ${attempts} questions in five refusals`, async () => {
    const { fake, logIn, questions } = await started({ 'password-flags': 2 }, { 'auth-retries': retries });
    for (let refusal = 0; refusal < 5; refusal++) {
      fake.emit(...REFUSAL);
      await settle();
    }
    assert.deepEqual(questions, [false, ...Array(attempts - 1).fill(true)]);
    assert.equal(logIn.state.name, retries === 0 ? 'authenticating' : 'failed');
  });
}

test('a switch that comes after the time limit and refuses the password brings a new question', async () => {
  const { fake, logIn, questions } = await started({ 'password-flags': 2 });
  await fake.clock.run(25_000);
  assert.equal(logIn.state.name, 'failed');
  fake.emit(...REFUSAL);
  await settle();
  assert.deepEqual(questions, [false, true]);
});

test('a new cable brings back a question that nobody answered', async () => {
  const { fake, logIn, questions } = await started({ 'password-flags': 2 }, {}, undefined, 1);
  assert.match(JSON.stringify(logIn.state), /802-1x.password is not stored, and nobody gave it/);
  logIn.carrierChanged(false);
  logIn.carrierChanged(true);
  await settle();
  assert.deepEqual([questions.length, fake.startTimes.length, logIn.state.name], [2, 1, 'authenticating']);
});

test('an optional port is no longer urged once its time is up', async () => {
  const { fake, count } = await started({ password: 'x', optional: true, 'auth-timeout': 5 });
  fake.emit('Associated with 01:80:c2:00:00:03');
  await fake.clock.run(60_000);
  assert.equal(count('LOGON'), 3);
});

test('a refused re-authentication is a failure, which the next success ends', async () => {
  const { fake, logIn } = await started(undefined, { 'auth-retries': 1 });
  const states = [['CTRL-EVENT-EAP-SUCCESS'], REFUSAL, ['CTRL-EVENT-EAP-SUCCESS']].map((lines) => {
    fake.emit(...lines);
    return logIn.state.name;
  });
  assert.deepEqual(states, ['authenticated', 'failed', 'authenticated']);
});

test('a supplicant that hangs is replaced, and the new one gets the network', async () => {
  const { fake, count } = await started();
  fake.isHung = true;
  fake.emit('Associated with 01:80:c2:00:00:03');
  await fake.clock.run(11_000);
  assert.deepEqual(fake.startTimes, [0, 10_000]);
  assert.equal(count('SELECT_NETWORK'), 2);
});

test('a supplicant that keeps dying is started ever more slowly', async () => {
  const { fake } = await started();
  for (let starts = 1; starts < 5; starts++) {
    fake.die();
    await fake.clock.run(10_000, () => fake.startTimes.length > starts);
  }
  assert.deepEqual(fake.startTimes, [0, 0, 250, 750, 1750]);
});

test('two profiles do not share the supplicant of one link', async () => {
  const { fake, count } = await started();
  const { logIn } = await started(undefined, {}, fake);
  assert.match(JSON.stringify(logIn.state), /another profile already logs eth0 in/);
  await logIn.stop();
  assert.deepEqual([count('REMOVE_NETWORK'), count('DETACH')], [1, 0]);
});

const startedMacsec = () => started({ eap: ['peap'], password: 'x' }, { type: 'macsec' });

test('MACsec logs in again when its link goes down, but only if the key is gone, and after a re-authentication', async () => {
  const { fake, logIn, count, profile } = await startedMacsec();
  fake.status = `\nid_str=${profile.connection.uuid}\nSecured=Yes\nNumber of Keys Received=1\n`;
  fake.emit('CTRL-EVENT-EAP-SUCCESS');
  await fake.clock.run(1000);
  const afterLinkDown = async () => {
    logIn.macsecLinkIsDown();
    await settle();
    return [logIn.state.name, count('SELECT_NETWORK')];
  };
  assert.deepEqual(await afterLinkDown(), ['authenticated', 1]);
  fake.status = fake.status.replace('Yes', 'No');
  assert.deepEqual(await afterLinkDown(), ['authenticating', 2]);
  fake.status = fake.status.replace('No', 'Yes');
  for (const expected of [2, 3]) {
    fake.emit('CTRL-EVENT-EAP-SUCCESS');
    await fake.clock.run(1000);
    assert.equal(count('SELECT_NETWORK'), expected);
  }
});

test('MACsec starts a new log-in after each that has given no key, even one that came late', async () => {
  const { fake, logIn, count } = await startedMacsec();
  await fake.clock.run(3_600_000);
  for (const logIns of [2, 3]) {
    fake.emit('CTRL-EVENT-EAP-SUCCESS');
    await fake.clock.run(26_000);
    assert.match(JSON.stringify(logIn.state), /no peer has agreed on a key after 25 s/);
    assert.equal(count('SELECT_NETWORK'), logIns);
  }
});
