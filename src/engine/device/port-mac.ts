import { type Mac, parseMac } from '../../net/mac.ts';
import type { Profile } from '../../profile/profile.ts';
import type { ProfileEntry } from '../api.ts';
import { isVirtual, parentOf } from '../links/index.ts';
import type { Device } from './device.ts';
import { fits } from './matching.ts';
import { type Network, parentDevice } from './network.ts';

/** Profiles may name each other in a circle. */
const MAX_DEPTH = 8;

/** The card that has the profile, or is about to get it. */
function cardOf(network: Network, entry: ProfileEntry): Device | undefined {
  const { devices, catalog, context } = network;
  const { uuid, 'interface-name': name } = entry.profile.connection;
  const cards = name === undefined ? [...devices.values()] : [network.deviceNamed(name) ?? []].flat();
  const isFree = (card: Device): boolean =>
    !card.current && card.managed.managed && catalog.wanted.has(entry) && fits(entry, card, context.kernelArguments);
  return (
    cards.find(({ current }) => current?.uuid === uuid) ?? (isVirtual(entry.profile) ? undefined : cards.find(isFree))
  );
}

/** What a VLAN's parent has, or will have once it is made. */
function parentMac(network: Network, profile: Profile, depth: number): Mac | undefined {
  const { catalog } = network;
  const parent = parentOf(profile);
  const name = parent && 'reference' in parent ? parent.reference : '';
  const device = parentDevice(network, profile);
  const entry =
    device?.current?.entry ??
    catalog.parentOf(profile) ??
    catalog.virtual.find((other) => catalog.wanted.has(other) && other.profile.connection['interface-name'] === name);
  return (entry && !device?.current?.hasLink ? expectedMac(network, entry, depth) : undefined) ?? device?.link.mac;
}

/** The address that the profile's link brings to a controller. Undefined where there will be no such link. */
function expectedMac(network: Network, entry: ProfileEntry, depth: number): Mac | undefined {
  const card = cardOf(network, entry);
  const profile = card?.current?.effective ?? entry.profile;
  const cloned = profile.ethernet?.['cloned-mac-address'] ?? '';
  if (card) {
    const isOwn = !isVirtual(profile) && cloned !== 'stable' && cloned !== 'random';
    return parseMac(cloned) ?? (isOwn ? card.facts.mac : card.link.mac);
  }
  if (!isVirtual(profile) || !network.catalog.wanted.has(entry) || depth > MAX_DEPTH) return undefined;
  const inherited = profile.vlan ? parentMac(network, profile, depth + 1) : firstPortMac(network, profile, depth + 1);
  return inherited && (parseMac(cloned) ?? inherited);
}

/** A controller takes its first listed port's address, so that a DHCP reservation holds whichever port comes up first. */
export function firstPortMac(network: Network, controller: Profile, depth = 0): Mac | undefined {
  for (const entry of network.catalog.portsOf(controller)) {
    const mac = expectedMac(network, entry, depth);
    if (mac) return mac;
  }
  return undefined;
}
