import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { askBus, ownerOf } from '../../../src/daemon/dbus/bus/message.ts';
import { SocketConnection } from '../../../src/daemon/dbus/io/connection.ts';
import { eventually, type Lab, PROJECT } from '../../support/lab.ts';

export const NM = 'org.freedesktop.NetworkManager';
export const MANAGER = '/org/freedesktop/NetworkManager';
export const SOCKET = '/run/dbus/system_bus_socket';
export const CONFIGURATION = '/etc/NetworkManager/NetworkManager.conf';
export const WITH_NMCLI = { packages: ['network-manager'] };

/** What a distribution's system bus allows before any service adds its own policy. */
export const strictBus = (...policies: string[]): string => `<busconfig>
  <type>system</type>
  <listen>unix:path=${SOCKET}</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow user="*"/>
    <deny own="*"/>
    <deny send_type="method_call"/>
    <allow send_type="signal"/>
    <allow send_requested_reply="true" send_type="method_return"/>
    <allow send_requested_reply="true" send_type="error"/>
    <allow receive_sender="*"/>
    <allow send_destination="org.freedesktop.DBus"/>
  </policy>
  ${policies.map((path) => `<include ignore_missing="yes">${path}</include>`).join('')}
</busconfig>`;

export const POLICY = '/run/dbus/nm-configure.conf';

export const installPolicy = (lab: Lab): void =>
  lab.files.write(POLICY, readFileSync(`${PROJECT}/packaging/dbus/nm-configure.conf`, 'utf8'));

/** Calls by the shortest names: `call('Settings', 'Settings.ListConnections')`. */
export class Client {
  constructor(readonly send: (message: object) => Promise<unknown[]>) {}

  call(path: string, name: string, signature = '', ...body: unknown[]): Promise<unknown[]> {
    const whole = name.startsWith('org.') ? name : `${NM}.${name}`;
    const dot = whole.lastIndexOf('.');
    const address = path.startsWith('/') ? path : [MANAGER, path].filter(Boolean).join('/');
    return this.send({ path: address, interface: whole.slice(0, dot), member: whole.slice(dot + 1), signature, body });
  }

  async get(path: string, name: string, owner = '') {
    const [{ value }] = await this.call(path, 'org.freedesktop.DBus.Properties.Get', 'ss', owner, name);
    return value;
  }

  async set(path: string, name: string, signature: string, value: unknown): Promise<void> {
    await this.call(path, 'org.freedesktop.DBus.Properties.Set', 'ssv', '', name, { signature, value });
  }

  async device(name: string): Promise<string> {
    return (await this.call('', 'GetDeviceByIpIface', 's', name))[0];
  }
}

/** A client as root, once a daemon has the name and has finished starting. It ends with the bus. */
export async function connect(lab: Lab): Promise<Client> {
  const connection = new SocketConnection(lab.files.outside(SOCKET), assert.fail);
  await connection.ready;
  await eventually(() => askBus(connection, 'NameHasOwner', 's', NM));
  const client = new Client(async (message) => connection.call(await ownerOf(connection, NM), message));
  await eventually(async () => !(await client.get('', 'Startup', NM)));
  return client;
}

/** The office, a bus with our policy (unless another is given), and our daemon with no automatic profiles. */
export async function serve(lab: Lab, { main = '', bus = strictBus(POLICY) } = {}) {
  lab.files.write(CONFIGURATION, `[main]\nno-auto-default=*\n${main}\n`);
  installPolicy(lab);
  const [server, systemBus] = await Promise.all([lab.office(), lab.systemBus(bus || undefined)]);
  const daemon = await lab.daemon();
  const client = await connect(lab);
  const eth0 = await client.device('eth0');
  await eventually(async () => (await client.get(eth0, 'State')) >= 30);
  return { server, systemBus, daemon, client, eth0 };
}

/** Makes libnm print what it finds wrong with a daemon. */
export const LIBNM_WARNINGS = { LIBNM_CLIENT_DEBUG: 'warning' };

/** Has to succeed with no complaint. `command` is a line of shell. */
export async function nmcli(lab: Lab, command: string): Promise<string> {
  const { status, stdout, stderr } = await lab.run(['sh', '-c', `nmcli ${command}`], { env: LIBNM_WARNINGS });
  assert.deepEqual({ command, status, stderr }, { command, status: 0, stderr: '' });
  return stdout.trimEnd();
}

/** Waits until nmcli prints just this. */
export const shows = (lab: Lab, command: string, expected: string): Promise<void> =>
  eventually(async () => assert.equal(await nmcli(lab, command), expected));

export const UPLINK_UUID = '7b0c6a52-1d3e-4f60-9a11-2c4d6e8f0a13';

export const uplink = (address = '198.51.100.20/24', more = ''): string =>
  `[connection]\nid=uplink\nuuid=${UPLINK_UUID}\ntype=ethernet\ninterface-name=eth0\n` +
  `[ipv4]\nmethod=manual\naddress1=${address}\n[ipv6]\nmethod=disabled\n${more}\n`;

export const hasAddresses = (lab: Lab, nic: string, ...expected: string[]): Promise<unknown> =>
  eventually(async () => assert.deepEqual(await lab.addresses(nic), expected));
