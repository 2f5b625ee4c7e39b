import type { Link } from '../../net/link.ts';
import type { Profile } from '../../profile/profile.ts';
import type { ProfileEntry } from '../api.ts';
import { isVirtual } from '../links/index.ts';
import {
  asksForAddress,
  hardwareAddressOf,
  hasStaticAddress,
  isGenerated,
  isMultiConnect,
} from '../profiles/predicates.ts';

/**
 * Whether the kernel has made the link a port of another NIC. Hyper-V's netvsc and virtio's failover do that to a
 * virtual function (VF), which has the synthetic NIC's MAC address and must not be configured itself.
 */
export const isPortOfNic = (link: Link, links: readonly Link[]): boolean =>
  link.controller !== undefined && links.some(({ index, kind }) => index === link.controller && kind === undefined);

/** Whether the link only serves others that have its MAC address: a VF, or the CPU's side of a switch chip (DSA). */
export const servesOtherNic = (link: Link, links: readonly Link[]): boolean =>
  isPortOfNic(link, links) || links.some(({ kind, parent }) => kind === 'dsa' && parent === link.index);

/** Of the cards that have one MAC address, those that a profile or argument with that address could mean. */
export function meantByMac<C extends { readonly link: Link }>(cards: readonly C[], links: readonly Link[]): C[] {
  const preferred = cards.filter(({ link }) => !servesOtherNic(link, links));
  return preferred.length > 0 ? preferred : cards.filter(({ link }) => !isPortOfNic(link, links));
}

export const picksNicByMac = (profile: Profile): boolean =>
  profile.connection['interface-name'] === undefined && hardwareAddressOf(profile) !== undefined && !isVirtual(profile);

/** `BOOTIF=` ties a profile for every NIC to a MAC address, but means one NIC like any other profile by address. */
export const wantsOneNicByMac = (entry: ProfileEntry): boolean =>
  picksNicByMac(entry.profile) && (!isMultiConnect(entry.profile) || isGenerated(entry));

/** Such a profile can be tried on several NICs at once, since only the network's answer gives it an address. */
export const learnsAllAddresses = (profile: Profile): boolean => asksForAddress(profile) && !hasStaticAddress(profile);
