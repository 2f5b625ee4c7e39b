import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { describe } from 'node:test';
import { variant } from '../../src/daemon/dbus/bus/message.ts';
import { CONCURRENT, eventually, IS_ROOT, type Lab, labTest, PROFILES, PROJECT, typescript } from '../support/lab.ts';
import { Client, CONFIGURATION, hasAddresses, MANAGER, NM, POLICY, serve, strictBus, uplink } from './dbus/setup.ts';

const NOBODY = 65534;
const WITH_POLKIT = { packages: ['polkitd'], writableUsr: true };

const SECRET = 'c2VjcmV0c2VjcmV0c2VjcmV0c2VjcmV0c2VjcmV0c2U=';
const KEY = `${'A'.repeat(43)}=`;
const SECRET_PROFILES = {
  tunnel: `type=wireguard\ninterface-name=wg0\n[wireguard]\nprivate-key=${SECRET}\n[wireguard-peer.${KEY}]\npreshared-key=${SECRET}`,
  radio: `type=wifi\n[wifi]\nssid=x\n[wifi-security]\nkey-mgmt=wpa-psk\npsk=${SECRET}\nmisspelt=${SECRET}`,
  vpn: `type=vpn\n[vpn]\nservice-type=x\n[vpn-secrets]\npassword=${SECRET}`,
};

/** Everything else has to be refused, so a new method fails this test until it is guarded or listed. */
const OPEN = new Set(
  `Get GetAll Introspect Ping GetMachineId GetManagedObjects GetDevices GetAllDevices GetDeviceByIpIface GetPermissions
  GetLogging state ListConnections GetConnectionByUuid GetSettings GetAppliedConnection Register
  RegisterWithCapabilities Unregister`.split(/\s+/),
);

async function asNobody(lab: Lab): Promise<Client> {
  const helper = await lab.spawn(typescript('test/lab/dbus/other-user.ts', String(NOBODY)));
  const waiting = [];
  let buffered = '';
  helper.child.stdout.on('data', (text) => {
    const lines = (buffered + text).split('\n');
    buffered = lines.pop();
    for (const line of lines) waiting.shift()(JSON.parse(line));
  });
  return new Client(async (message) => {
    helper.child.stdin.write(`${JSON.stringify(message)}\n`);
    const ended = helper.exited.then(({ output }) => ({ errorName: 'ended', message: output }));
    const { body, ...error } = await Promise.race([new Promise((resolve) => waiting.push(resolve)), ended]);
    if (error.errorName) throw Object.assign(new Error(error.message), error);
    return body;
  });
}

/** Every method and property that introspection shows, from the root down. */
async function membersOf(client: Client, path = '/') {
  const [xml] = await client.call(path, 'org.freedesktop.DBus.Introspectable.Introspect');
  const members = [];
  for (const [, owner, body] of xml.matchAll(/<interface name="(.+?)">(.*?)<\/interface>/gs)) {
    for (const [, name, args] of body.matchAll(/<method name="(\w+)">(.*?)<\/method>/gs)) {
      const inputs = Array.from(args.matchAll(/name="(\w+)" type="(\S+)" direction="in"/g), (match) => match.slice(1));
      members.push({ path, owner, name, inputs });
    }
    for (const [, name, type, access] of body.matchAll(/<property name="(\w+)" type="(\S+)" access="(\w+)"/g))
      members.push({ path, owner, name, type, access });
  }
  for (const [, child] of xml.matchAll(/<node name="(\w+)"/g))
    members.push(...(await membersOf(client, `${path.replace(/\/$/, '')}/${child}`)));
  return members;
}

/** Every kind of object, and profiles with secrets, one of them active. */
async function furnish(lab: Lab, options) {
  lab.profile('uplink', uplink(undefined, `[802-1x]\neap=md5\nidentity=a\noptional=true\npassword=${SECRET}`));
  for (const [name, text] of Object.entries(SECRET_PROFILES))
    lab.profile(name, `[connection]\nid=${name}\nautoconnect=false\n${text}\n`);
  lab.profile('leased', '[connection]\ntype=ethernet\ninterface-name=eth1\n[ipv6]\nmethod=disabled\n');
  const served = await serve(lab, options);
  await lab.nic('eth1', 'lan');
  await lab.ip('link add br9 up type bridge', 'address add 203.0.113.1/24 dev br9');
  await eventually(async () => (await served.client.get(await served.client.device('eth1'), 'State')) === 100);
  await hasAddresses(lab, 'eth0', '198.51.100.20/24');
  const [checkpoint] = await served.client.call('', 'CheckpointCreate', 'aouu', [], 0, 0);
  return { ...served, checkpoint };
}

/** Tries everything as another user, with arguments that would work for root. */
async function assertLooksOnly(lab: Lab, { client, eth0, checkpoint }) {
  const active = await client.get(eth0, 'ActiveConnection');
  const profile = await client.get(active, 'Connection');
  const settings = { connection: { id: variant('s', 'intruder'), type: variant('s', '802-3-ethernet') } };
  const byName = { connection: profile, device: eth0, active_connection: active, checkpoint, iface: 'eth0', flags: 0 };
  const texts = { hostname: 'intruder', level: 'TRACE', identifier: 'a.b', setting_name: '802-1x', interface_name: '' };
  const byType = { s: '', o: '/', u: 0, t: 0, b: false, as: [], ao: [], 'a{sv}': {}, 'a{sa{sv}}': settings };
  const argument = ([name, type]) => (type.length === 1 ? { ...byName, ...texts }[name] : undefined) ?? byType[type];
  const everything = async () => [
    await client.call('', 'GetLogging'),
    await lab.sh("grep -r '' /etc/NetworkManager /etc/hostname /var/lib/NetworkManager/*.state || true"),
    (await client.call('/org/freedesktop', 'org.freedesktop.DBus.ObjectManager.GetManagedObjects'))[0],
    await lab.sh('ip -brief -4 address; ip route'),
  ];

  // Link-local addresses of the other cards may still be arriving.
  const stable = (state) =>
    JSON.stringify(state, (key, value) => (/IP6Config\/\d|^StateFlags$/.test(key) ? undefined : value));
  const before = stable(await everything());
  const other = await asNobody(lab);
  const members = await membersOf(other);
  let refusals = 0;
  const heard = [];
  for (const { path, owner, name, inputs, type, access } of members) {
    if (inputs && name === 'Set') continue;
    if (type) heard.push(await other.get(path, name, owner));
    if (access === 'read') {
      await assert.rejects(other.set(path, name, 'u', 0), { errorName: 'org.freedesktop.DBus.Error.PropertyReadOnly' });
      continue;
    }
    const attempt = inputs
      ? other.call(path, `${owner}.${name}`, inputs.map(([, signature]) => signature).join(''), ...inputs.map(argument))
      : other.set(path, name, type, type === 'b' ? !heard.at(-1) : type === 'u' ? 500 : {});
    if (inputs && OPEN.has(name)) heard.push(await attempt.catch(String));
    else {
      await assert.rejects(attempt, { errorName: /\.PermissionDenied$/ }, `${path} ${name}`);
      refusals++;
    }
  }
  for (const kind of ['Checkpoint', 'DHCP4Config', 'Device.Bridge', 'Connection.Active', 'AgentManager'])
    assert.ok(
      members.some(({ owner }) => owner === `${NM}.${kind}`),
      kind,
    );
  assert.ok(refusals > 80, `only ${refusals} refusals`);
  assert.match(JSON.stringify(heard), /wpa-psk/);
  assert.ok(!JSON.stringify(heard).includes(SECRET));
  assert.deepEqual(JSON.parse(stable(await everything())), JSON.parse(before));
  assert.ok(
    JSON.stringify(await client.call(profile, 'Settings.Connection.GetSecrets', 's', '802-1x')).includes(SECRET),
  );
  return other;
}

/** Debian's polkitd, with only our actions and these rules. */
async function startPolkit(lab: Lab, rule = '') {
  await lab.sh(`
    grep -q ^polkitd: /etc/passwd || echo polkitd:x:996:996::/:/bin/false >>/etc/passwd
    grep -q ^polkitd: /etc/group || echo polkitd:x:996: >>/etc/group
    mkdir -p /usr/share/polkit-1 /etc/polkit-1/rules.d; mount -t tmpfs -o mode=755 tmpfs /usr/share/polkit-1
    mkdir /usr/share/polkit-1/actions /usr/share/polkit-1/rules.d; chmod -R a+rX /etc/polkit-1`);
  lab.files.write('/etc/polkit-1/rules.d/10-lab.rules', `polkit.addRule(function (action, subject) { ${rule} });\n`);
  await lab.must('tee /usr/share/polkit-1/actions/nm-configure.policy', {
    input: readFileSync(`${PROJECT}/packaging/dbus/nm-configure.policy`, 'utf8'),
  });
  const polkit = await lab.spawn('/usr/lib/polkit-1/polkitd');
  await polkit.waitFor(/Acquired the name/);
  return polkit;
}

const POLKIT_BUS = strictBus(POLICY, '/usr/share/dbus-1/system.d/org.freedesktop.PolicyKit1.conf').replace(
  '<include',
  '<policy context="default"><allow own="org.freedesktop.PolicyKit1"/></policy><include',
);

const DENIED = { errorName: /\.PermissionDenied$/ };

const skip = !IS_ROOT && 'a user namespace has one user only, so these need real root';

describe('another user', { ...CONCURRENT, skip }, () => {
  labTest('can only look where there is no polkit, even on a bus that lets them pose as it', async (lab) => {
    const served = await furnish(lab, { bus: '' });
    const other = await assertLooksOnly(lab, served);
    await served.daemon.waitFor(
      /op="connection-delete".* uid=65534 result="fail" reason="not authorized: polkit is not/,
    );

    await other.call('/', 'org.freedesktop.DBus.RequestName', 'su', 'org.freedesktop.PolicyKit1', 0);
    await assert.rejects(other.call(served.eth0, 'Device.Disconnect'), DENIED);
  });

  labTest(
    'can only look under our polkit actions',
    async (lab) => {
      const served = await furnish(lab, { bus: POLKIT_BUS });
      await startPolkit(lab);
      const other = await assertLooksOnly(lab, served);
      const [permissions] = await other.call('', 'GetPermissions');
      assert.deepEqual([permissions[`${NM}.reload`], permissions[`${NM}.sleep-wake`]], ['auth', 'no']);
      const listed = (await lab.must('pkaction')).trim().split('\n');
      assert.deepEqual(listed.sort(), Object.keys(permissions).sort());
      await assert.rejects(other.call('/', 'org.freedesktop.DBus.RequestName', 'su', NM, 0), {
        errorName: /AccessDenied/,
      });
    },
    WITH_POLKIT,
  );

  labTest(
    'can do just what polkit grants, as far as auth-polkit lets it',
    async (lab) => {
      lab.profile('uplink', uplink());
      lab.profile('private', '[connection]\ntype=ethernet\nautoconnect=false\npermissions=user:daemon:;\n');
      const { client, eth0 } = await serve(lab, { bus: POLKIT_BUS });
      const polkit = await startPolkit(lab, `if (action.id == "${NM}.network-control") return polkit.Result.YES;`);
      const other = await asNobody(lab);
      const profile = await client.get(await client.get(eth0, 'ActiveConnection'), 'Connection');
      const disconnect = () => other.call(eth0, 'Device.Disconnect');
      const activate = (path = profile) => other.call('', 'ActivateConnection', 'ooo', path, '/', '/');
      const configure = (value) => {
        lab.files.write(CONFIGURATION, `[main]\nno-auto-default=*\nauth-polkit=${value}\n`);
        return client.call('', 'Reload', 'u', 1);
      };

      await disconnect();
      await hasAddresses(lab, 'eth0');
      await activate();
      await hasAddresses(lab, 'eth0', '198.51.100.20/24');
      await assert.rejects(other.call(profile, 'Settings.Connection.Delete'), /settings\.modify\.system/);
      await assert.rejects(other.call('', 'AddAndActivateConnection', 'a{sa{sv}}oo', {}, eth0, '/'), DENIED);
      const hidden = `${MANAGER}/Settings/1`;
      assert.match(await client.get(hidden, 'Filename'), /private/);
      await assert.rejects(other.call(hidden, 'Settings.Connection.GetSettings'), DENIED);
      await assert.rejects(activate(hidden), DENIED);

      await configure('root-only');
      await assert.rejects(disconnect(), /auth-polkit=root-only/);
      await configure('true');
      await polkit.stop();
      await assert.rejects(disconnect(), /polkit is not running/);
      await configure('false');
      await assert.rejects(other.call('', 'SetLogging', 'ss', 'TRACE', ''), /only root/);
      await other.call(profile, 'Settings.Connection.Delete');
      assert.deepEqual(lab.files.list(PROFILES), ['private.nmconnection']);
    },
    WITH_POLKIT,
  );
});
