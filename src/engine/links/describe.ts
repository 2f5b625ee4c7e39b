/** Describes a link that another program made as a profile's settings. Applying them changes nothing on the link. */

import type { Link } from '../../net/link.ts';
import { type DraftProfile, valuesOf } from '../../profile/profile.ts';
import type { SettingName } from '../../profile/schema/index.ts';
import { IFLA_BR } from './bridge-vlans.ts';
import { driverOf, isStackedType } from './index.ts';
import type { Links } from './link-type.ts';
import { reportedNumber } from './options.ts';
import { flagOf } from './reported.ts';

/**
 * `type` is the profile's. Undefined where the kernel's report of the link is not the whole of it, so that applying
 * the description would lose something: WireGuard's keys and peers, a team's runner, or the VLANs of a bridge.
 */
export function linkSettings(type: string, link: Link, links: Links): DraftProfile | undefined {
  const settings = driverOf(type)?.describe?.(link, links);
  if (!settings || !isStackedType(type)) return settings;
  const parent = links.get(link.parent ?? 0)?.name;
  return parent === undefined ? undefined : { [type]: { parent, ...valuesOf(settings, type as SettingName) } };
}

/** Empty for a link that is no port, and undefined where the description would lose something. */
export function portSettings({ controller: index, portData }: Link, links: Links): DraftProfile | undefined {
  const controller = links.get(index ?? 0);
  if (!controller) return {};
  const { name, kind } = controller;
  if (kind !== 'bridge' && kind !== 'bond' && kind !== 'vrf') return undefined;
  const connection = { controller: name, 'port-type': kind } as const;
  const valueAt = (type: number): number | undefined => reportedNumber(portData, type);
  if (kind === 'vrf') return { connection };
  if (kind === 'bond') return { connection, 'bond-port': { 'queue-id': valueAt(5), prio: (valueAt(9) ?? 0) | 0 } };
  if (flagOf(controller, IFLA_BR.vlanFiltering)) return undefined;
  const port = { priority: valueAt(2), 'path-cost': valueAt(3), 'hairpin-mode': Boolean(valueAt(4)) };
  return { connection, 'bridge-port': port };
}
