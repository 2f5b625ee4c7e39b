import { addressed, keyfile, profileWith } from './link-fixtures.ts';

/** Starts the switch, with an empty database. */
export const START_OPEN_VSWITCH = `mkdir -p /run/openvswitch
  ovsdb-tool create /run/openvswitch/conf.db /usr/share/openvswitch/vswitch.ovsschema
  ovsdb-server /run/openvswitch/conf.db --remote=punix:/run/openvswitch/db.sock --detach --pidfile -vconsole:off
  ovs-vsctl --no-wait init
  $(command -v ovs-vswitchd || echo /usr/lib/openvswitch-switch/ovs-vswitchd) --detach --pidfile -vconsole:off`;

/** A bridge, a port and an interface may share a name, so the profile's own name and UUID come from `id`. */
export function ovsKeyfile(
  id: string,
  type: string,
  name: string,
  controller?: string,
  sections = {},
): [string, string] {
  const portType = type === 'ovs-port' ? 'ovs-bridge' : 'ovs-port';
  const connection = { 'interface-name': name, ...(controller && { controller, 'port-type': portType }) };
  return [id, keyfile(profileWith(id, type, { ...sections, connection }))];
}

/** The bridge br0, with eth0 as its uplink and an internal interface of its own name that has the address. */
export const bridgeProfiles = (bridge: object, address: string): [string, string][] => [
  ovsKeyfile('bridge', 'ovs-bridge', 'br0', undefined, {
    'ovs-bridge': bridge,
    'ovs-external-ids': { 'data.rack': 'a "b"' },
  }),
  ovsKeyfile('uplink', 'ovs-port', 'uplink', 'br0'),
  ovsKeyfile('card', 'ethernet', 'eth0', 'uplink'),
  ovsKeyfile('port', 'ovs-port', 'port0', 'br0'),
  ovsKeyfile('host', 'ovs-interface', 'br0', 'port0', { ...addressed(address), ipv6: { method: 'disabled' } }),
];
