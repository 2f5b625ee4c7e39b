/** How Open vSwitch profiles refer to each other: an interface names its port, and a port its bridge. */
import type { Profile } from './profile.ts';

/** Whether the profile's link is an interface of an Open vSwitch port. */
export const isOvsMember = ({ connection }: Profile): boolean => connection['port-type'] === 'ovs-port';

export function ovsInterfaceType(profile: Profile): string {
  if (profile.connection.type !== 'ovs-interface') return 'system';
  return profile['ovs-interface']?.type ?? (profile['ovs-patch'] ? 'patch' : profile['ovs-dpdk'] ? 'dpdk' : 'internal');
}

/** Whether an interface of this type has no link in the kernel. */
export const isLinklessOvsType = (type: string | undefined): boolean => type === 'patch' || type === 'dpdk';

/** Bridges, ports and linkless interfaces are only rows in the switch's database. They come and go with its links. */
export const isOvsRowOnly = (profile: Profile): boolean =>
  ['ovs-bridge', 'ovs-port'].includes(profile.connection.type) || isLinklessOvsType(ovsInterfaceType(profile));

/** The port of an interface, or the bridge of a port. */
export function ovsControllerOf({ connection }: Profile, all: readonly Profile[]): Profile | undefined {
  const { controller, 'port-type': type } = connection;
  const candidates = controller === undefined ? [] : all.filter((other) => other.connection.type === type);
  return (
    candidates.find((other) => other.connection.uuid === controller) ??
    candidates.find((other) => other.connection['interface-name'] === controller)
  );
}
