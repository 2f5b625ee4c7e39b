import type { DeviceSettings, ManagedVerdict } from '../../config/devices.ts';
import type { DeviceFacts, Link } from '../../net/link.ts';
import { type Mac, sameMac } from '../../net/mac.ts';
import { matchesDevice } from '../../profile/match.ts';
import type { Profile } from '../../profile/profile.ts';
import type { ProfileEntry } from '../api.ts';
import { lowerLinksOf, parentOf } from '../links/index.ts';
import type { Catalog } from '../profiles/catalog.ts';
import { isPort, namesDevice } from '../profiles/predicates.ts';
import { servesOtherNic } from './shared-mac.ts';

/** A link that a profile can be matched against: a `Device`, or one that `plan` expects to be created. */
export interface Card {
  readonly link: Link;
  readonly facts: DeviceFacts;
  readonly managed: ManagedVerdict;
  readonly settings: DeviceSettings;
  /** Tells whether a Wi-Fi profile's network may be in range. */
  readonly radio?: { mayReach(profile: Profile): boolean };
  /** Its state file, which names the profile that an earlier run had on it. */
  readonly saved?: { readonly uuid?: string };
}

export const hasMac = ({ facts }: Card, mac: Mac): boolean => facts.mac !== undefined && sameMac(facts.mac, mac);

export const fits = ({ profile }: ProfileEntry, { facts, link }: Card, kernelArguments: readonly string[]): boolean =>
  // A profile that names no device is not meant for the port of someone else's bridge.
  (namesDevice(profile) || isPort(profile) || link.controller === undefined) &&
  matchesDevice(profile, facts, kernelArguments).matches;

/** Finds the link that a VLAN or tunnel is on. The result is undefined if it has no parent, or a link below it is missing. */
export function findParent<C extends Card>(
  profile: Profile,
  cards: Iterable<C>,
  catalog: Catalog,
  uuidOn: (card: C) => string | undefined,
): C | undefined {
  const parent = parentOf(profile);
  if (!parent) return undefined;
  const all = [...cards];
  if (!lowerLinksOf(profile).every((name) => all.some(({ link }) => link.name === name))) return undefined;
  if ('mac' in parent) {
    const links = all.map(({ link }) => link);
    const matching = all.filter((card) => card.link.kind !== 'vlan' && hasMac(card, parent.mac));
    return matching.find(({ link }) => !servesOtherNic(link, links)) ?? matching[0];
  }
  const name = catalog.parentOf(profile)?.profile.connection['interface-name'] ?? parent.reference;
  return all.find((card) => uuidOn(card) === parent.reference) ?? all.find(({ link }) => link.name === name);
}
