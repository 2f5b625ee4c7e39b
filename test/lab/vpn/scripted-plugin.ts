// A VPN plug-in that the test plays itself, for what OpenVPN's never does.
import assert from 'node:assert/strict';
import { askBus, BusError, dictionary } from '../../../src/daemon/dbus/bus/message.ts';
import { SocketConnection } from '../../../src/daemon/dbus/io/connection.ts';
import { eventually, type Lab } from '../../support/lab.ts';
import { MANAGER, NM, nmcli, SOCKET } from '../dbus/setup.ts';

export const SERVICE = 'org.example.vpn';
export const STARTING = 3;
export const STARTED = 4;
export const STOPPED = 6;

export const uuidOf = (number: number): string => `5c1f0000-0000-4000-8000-00000000000${number}`;

export const vpnProfile = (id: string, number: number, lines = `service-type=${SERVICE}`): string =>
  `[connection]\nid=${id}\nuuid=${uuidOf(number)}\ntype=vpn\n[vpn]\n${lines}\n`;

export function installPlugin(lab: Lab, service = SERVICE, program = '/bin/false', more = ''): string {
  const path = `/etc/NetworkManager/VPN/${service}.name`;
  lab.files.write(
    path,
    `[VPN Connection]\nname=${service.split('.').at(-1)}\nservice=${service}\nprogram=${program}\n${more}\n`,
  );
  return path;
}

/** It holds the service's name already, so the daemon starts no program. Like the oldest plug-ins, it is not interactive. */
export async function playPlugin(lab: Lab, service = SERVICE) {
  const connection = new SocketConnection(lab.files.outside(SOCKET), assert.fail);
  await connection.ready;
  const calls = [];
  connection.serve(async (call) => {
    if (call.member === 'NeedSecrets') return { signature: 's', body: [''] };
    if (call.member === 'ConnectInteractive') throw new BusError(`${NM}.VPN.Error.InteractiveNotSupported`, 'no');
    calls.push({ member: call.member, body: call.body() });
    return { signature: '', body: [] };
  });
  await askBus(connection, 'RequestName', 'su', service, 0);
  const emit = (member: string, signature: string, ...body: unknown[]): void =>
    connection.emit({ path: `${MANAGER}/VPN/Plugin`, interface: `${NM}.VPN.Plugin`, member, signature, body });
  return {
    emit,
    report: (member: string, entries): void => emit(member, 'a{sv}', dictionary(entries)),
    /** Waits for the daemon's next call, and gives its arguments. */
    async next(member: string) {
      await eventually(() => calls.length > 0);
      assert.equal(calls[0].member, member);
      return calls.shift().body;
    },
  };
}

/** Activates a profile, and plays its plug-in's part. */
export async function bringUp(lab: Lab, plugin, id: string, general, ip4) {
  const up = nmcli(lab, `connection up ${id}`);
  const [settings] = await plugin.next('Connect');
  plugin.report('Config', general);
  plugin.report('Ip4Config', ip4);
  plugin.emit('StateChanged', 'u', STARTED);
  await up;
  return settings;
}
