import type { Instant } from '../../base/time.ts';
import type { Profile } from '../../profile/profile.ts';
import { needsCarrier } from '../links/index.ts';
import type { Catalog } from '../profiles/catalog.ts';
import { asksForAddress, hasStaticAddress } from '../profiles/predicates.ts';

/** Static addresses need no carrier where carrier is ignored, or a user has asked for them. */
export function goesWithoutCarrier(profile: Profile, ignoresCarrier: boolean): boolean {
  if (!needsCarrier(profile.connection.type)) return true;
  return ignoresCarrier && (hasStaticAddress(profile) || !asksForAddress(profile));
}

/** A runner reports a bond or bridge as ready only once a port carries its traffic. */
export const dependsOnPorts = (catalog: Catalog, profile: Profile): boolean =>
  needsCarrier(profile.connection.type) && catalog.portsOf(profile).some((port) => catalog.wanted.has(port));

/** Remembers whether an activation's frames reach the wire. */
export class CarrierWatch {
  blockedSince: Instant | undefined;
  hasWorked = false;

  /** Returns the change, if there is one. */
  follow(works: boolean, now: Instant): 'lost' | 'returned' | undefined {
    const wasBlocked = this.blockedSince !== undefined;
    this.blockedSince = works ? undefined : (this.blockedSince ?? now);
    this.hasWorked ||= works;
    if (works !== wasBlocked) return undefined;
    return works ? 'returned' : 'lost';
  }
}
