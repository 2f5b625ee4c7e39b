// Secret agents, on a wired port that demands 802.1X. test/vm-slow/wifi has the same for Wi-Fi.
import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { BusError, ownerOf, variant } from '../../src/daemon/dbus/bus/message.ts';
import { SocketConnection } from '../../src/daemon/dbus/io/connection.ts';
import { DOT1X, guard, PASSWORD, PEAP, securedProfile } from '../support/authenticator.ts';
import { CONCURRENT, eventually, type Lab, labTest, OFFICE, PROFILES, typescript } from '../support/lab.ts';
import { Client, hasAddresses, MANAGER, NM, nmcli, SOCKET, serve } from './dbus/setup.ts';

const TOOLS = { packages: [...DOT1X.packages, 'network-manager'] };
const LEASED = `${OFFICE.address}/24`;
const NEED_AUTH = 60;

async function securedPort(lab: Lab, line: string, main = '') {
  lab.profile('secured', securedProfile(...PEAP, line).replace('[ipv4]', 'autoconnect=false\n[ipv4]'));
  const served = await serve(lab, { main });
  await guard(lab, 'eth0', { lines: ['eapol_version=2'] });
  return served;
}

const stored = (lab: Lab): string => lab.files.read(`${PROFILES}/secured.nmconnection`);

/** An agent of root's. Each call waits in `calls` until the test answers it. */
async function registerAgent(lab: Lab) {
  const connection = new SocketConnection(lab.files.outside(SOCKET), assert.fail);
  await connection.ready;
  const calls = [];
  connection.serve(
    (call) =>
      new Promise((resolve, reject) => {
        const answer = (secrets) => resolve({ signature: 'a{sa{sv}}', body: [secrets] });
        calls.push({ member: call.member, body: call.body(), answer, reject });
      }),
  );
  const client = new Client(async (message) => connection.call(await ownerOf(connection, NM), message));
  await client.call('AgentManager', 'AgentManager.Register', 's', 'org.example.agent');
  async function next(member: string) {
    await eventually(() => calls.length > 0);
    assert.equal(calls[0].member, member);
    return calls.shift();
  }
  const activate = () => client.call('', 'ActivateConnection', 'ooo', `${MANAGER}/Settings/1`, '/', '/');
  return { client, calls, next, activate };
}

const password = (text: string, more = {}) => ({ '802-1x': { password: variant('s', text), ...more } });

describe('secret agents', CONCURRENT, () => {
  labTest(
    'nmcli supplies a secret from a file or the keyboard, and one that is not to be saved is not',
    async (lab) => {
      const { daemon } = await securedPort(lab, 'password-flags=2');
      const refused = await lab.run('nmcli connection up secured');
      assert.deepEqual([refused.status, /Secrets were required/.test(refused.stderr)], [4, true], refused.output);

      lab.files.write('/run/passwords', `802-1x.password:${PASSWORD}\n`);
      await nmcli(lab, 'connection up secured passwd-file /run/passwords');
      await hasAddresses(lab, 'eth0', LEASED);
      await nmcli(lab, 'connection down secured');
      await lab.must('nmcli --ask connection up secured', { input: `node7\n${PASSWORD}\n` });
      await hasAddresses(lab, 'eth0', LEASED);
      assert.doesNotMatch(stored(lab) + daemon.output, new RegExp(PASSWORD));
    },
    TOOLS,
  );

  labTest(
    'nmtui asks in a dialog',
    async (lab) => {
      await securedPort(lab, 'password-flags=2');
      const terminal = ['script', '-qec', 'stty rows 24 cols 80; nmtui-connect secured', '/dev/null'];
      const nmtui = await lab.spawn(terminal, { env: { TERM: 'vt100' } });
      await nmtui.waitFor(/Wired 802.1X authentication/);
      nmtui.child.stdin.write(`${PASSWORD}\r`);
      await hasAddresses(lab, 'eth0', LEASED);
    },
    TOOLS,
  );

  labTest(
    'a refusal leads to a new question, and only the password that works is saved',
    async (lab) => {
      const { client, eth0 } = await securedPort(lab, 'password=outdated');
      const agent = await registerAgent(lab);
      await agent.activate();
      const first = await agent.next('GetSecrets');
      assert.deepEqual(first.body.slice(1), [`${MANAGER}/Settings/1`, '802-1x', ['password'], 0x7]);
      assert.equal(first.body[0]['802-1x'].password, undefined);
      assert.equal(await client.get(eth0, 'State'), NEED_AUTH);
      first.answer(password('mistyped'));
      const second = await agent.next('GetSecrets');
      assert.match(stored(lab), /password=outdated/);
      second.answer(password(PASSWORD, { 'domain-match': variant('s', 'elsewhere.example') }));
      await hasAddresses(lab, 'eth0', LEASED);
      await eventually(() => assert.match(stored(lab), new RegExp(`password=${PASSWORD}`)));
      assert.doesNotMatch(stored(lab), /elsewhere/);
      await nmcli(lab, 'device reapply eth0');
    },
    TOOLS,
  );

  labTest(
    'a question is withdrawn with its activation, and passed on or ended by an agent',
    async (lab) => {
      const { client, eth0 } = await securedPort(lab, 'password-flags=1');
      const [requester, other] = [await registerAgent(lab), await registerAgent(lab)];
      const [active] = await requester.activate();
      await requester.next('GetSecrets');
      await client.call('', 'DeactivateConnection', 'o', active);
      await requester.next('CancelGetSecrets');

      await requester.activate();
      (await requester.next('GetSecrets')).reject(new BusError(`${NM}.SecretAgent.UserCanceled`, 'no'));
      await eventually(async () => assert.deepEqual(await client.get(eth0, 'StateReason'), [30, 7]));
      assert.deepEqual(other.calls, []);

      await requester.activate();
      (await requester.next('GetSecrets')).reject(new BusError(`${NM}.SecretAgent.NoSecrets`, 'none'));
      (await other.next('GetSecrets')).answer(password(PASSWORD));
      await hasAddresses(lab, 'eth0', LEASED);
      assert.doesNotMatch(stored(lab), new RegExp(PASSWORD));
    },
    TOOLS,
  );

  for (const [policy, isAsked] of [
    ['root-only', false],
    ['false', true],
  ] as const) {
    labTest(
      `another user's agent is ${isAsked ? '' : 'not '}asked under auth-polkit=${policy}`,
      async (lab) => {
        const { client, daemon, eth0 } = await securedPort(lab, 'password-flags=2', `auth-polkit=${policy}`);
        await client.call('', 'SetLogging', 'ss', 'DEBUG', '');
        const user = await lab.spawn(typescript('test/lab/dbus/other-user.ts', '65534'));
        const address = { path: `${MANAGER}/AgentManager`, interface: `${NM}.AgentManager`, member: 'Register' };
        user.child.stdin.write(`${JSON.stringify({ ...address, signature: 's', body: ['org.example.guest'] })}\n`);
        await user.waitFor(/"body":\[\]/);
        await client.call('', 'ActivateConnection', 'ooo', `${MANAGER}/Settings/1`, '/', '/');
        await daemon.waitFor(/'secured' has failed/);
        await eventually(async () => assert.deepEqual(await client.get(eth0, 'StateReason'), [30, 7]));
        assert.equal(daemon.output.includes('org.example.guest is asked'), isAsked);
      },
      TOOLS,
    );
  }

  labTest(
    'an agent keeps the secrets that are flagged as its own',
    async (lab) => {
      await securedPort(lab, 'password-flags=1');
      const agent = await registerAgent(lab);
      const shown = lab.must('nmcli --show-secrets -g 802-1x.password connection show secured');
      const question = await agent.next('GetSecrets');
      assert.equal(question.body[4], 0);
      question.answer(password('from the keyring'));
      assert.equal(await shown, 'from the keyring\n');

      const [settings] = await agent.client.call('Settings/1', 'Settings.Connection.GetSettings');
      const changed = { ...settings, ...password('changed', settings['802-1x']) };
      await agent.client.call('Settings/1', 'Settings.Connection.Update', 'a{sa{sv}}', changed);
      assert.equal((await agent.next('SaveSecrets')).body[0]['802-1x'].password.value, 'changed');
      assert.doesNotMatch(stored(lab), /changed/);
      await nmcli(lab, 'connection delete secured');
      await agent.next('DeleteSecrets');
    },
    TOOLS,
  );
});
