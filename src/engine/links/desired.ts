/** What a link should be like, and how the kernel's differs. A run, a reapply and `plan` all ask these functions. */
import type { Link } from '../../net/link.ts';
import type { Profile } from '../../profile/profile.ts';
import { mtuOf } from './index.ts';
import { desiredMac } from './mac-address.ts';

/** What the neighbouring links and the network add to a link's own profile. */
export interface Surroundings {
  /** The name of the controller that the profile asks for. */
  readonly controller?: string;
  /** The largest MTU that a link on top of this one needs. */
  readonly mtuFloor: number;
  /** A stacked link can have no larger MTU than its parent. */
  readonly parentMtu?: number;
  /** The MTU of the bond or team that the link has joined. */
  readonly aggregateMtu?: number;
  /** The MTU from DHCP option 26. */
  readonly leasedMtu?: number;
  /** Someone else took the link down, and nobody has asked for it since. */
  readonly staysDown?: boolean;
}

/** A MAC address or MTU that is undefined stays as it is. */
export interface DesiredLink {
  /** An address, or a word such as `random` for one that is yet to be made. */
  readonly mac: string | undefined;
  readonly mtu: number | undefined;
  readonly controller: string | undefined;
  readonly up: boolean;
}

export type LinkDifference =
  | { readonly action: 'set-mac'; readonly from: string | undefined; readonly to: string }
  | { readonly action: 'set-mtu'; readonly from: number | undefined; readonly to: number }
  | { readonly action: 'attach' | 'detach'; readonly controller: string }
  | { readonly action: 'set-up' };

/** A bond or team sets the MTU of a port as it joins, so the port's own can only come after. */
export const sharesControllersMtu = ({ connection }: Profile): boolean =>
  connection['port-type'] === 'bond' || connection['port-type'] === 'team';

/** The profile's own MTU always holds. Otherwise it is the lease's, raised to what the links on top need. */
export function desiredMtu(profile: Profile | undefined, link: Link, around: Surroundings): number | undefined {
  const { mtuFloor, leasedMtu, parentMtu = Infinity, aggregateMtu = Infinity } = around;
  const own = profile && mtuOf(profile);
  if (profile && own !== undefined && sharesControllersMtu(profile) && own < aggregateMtu) return undefined;
  const wanted = own ?? (leasedMtu || mtuFloor > link.mtu ? Math.max(leasedMtu ?? 0, mtuFloor) : undefined);
  return wanted && Math.min(wanted, parentMtu);
}

/** The MTU that a bridge needs of its ports, and a stacked link of its parent. */
export const mtuNeededBelow = (profile: Profile | undefined, mtuFloor: number): number =>
  (profile && mtuOf(profile)) ?? mtuFloor;

/** A new stacked link starts with the MTU that its parent would have if no sibling needed large frames. */
export const inheritedMtu = (parentProfile: Profile | undefined, current: number, original = current): number =>
  Math.min(current, (parentProfile && mtuOf(parentProfile)) ?? original);

export function desiredLink(profile: Profile, link: Link, around: Surroundings): DesiredLink {
  const { controller, staysDown } = around;
  return {
    mac: desiredMac(profile, link),
    mtu: desiredMtu(profile, link, around),
    controller,
    up: link.up || controller !== undefined || !staysDown,
  };
}

/** Lists the differences in the order to apply them. `controller` is the name of the link's present one. */
export function linkDifferences(link: Link, controller: string | undefined, desired: DesiredLink): LinkDifference[] {
  const { mac, mtu } = desired;
  const found: LinkDifference[] = [];
  if (mac !== undefined && mac !== link.mac) found.push({ action: 'set-mac', from: link.mac, to: mac });
  if (mtu !== undefined && mtu !== link.mtu) found.push({ action: 'set-mtu', from: link.mtu || undefined, to: mtu });
  // The kernel shows this controller for every card in Open vSwitch, and only the switch can release one.
  if (controller !== desired.controller && (controller !== 'ovs-system' || desired.controller !== undefined)) {
    if (controller !== undefined) found.push({ action: 'detach', controller });
    if (desired.controller !== undefined) found.push({ action: 'attach', controller: desired.controller });
  }
  if (desired.up && !link.up) found.push({ action: 'set-up' });
  return found;
}
