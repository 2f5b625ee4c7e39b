import { u16, u32 } from '../../net/attributes.ts';
import { valueOf } from '../../profile/profile.ts';
import { type Blueprint, type LinkContext, type LinkType, parentBy, requiredParent } from './link-type.ts';
import { reportedNumber } from './options.ts';

const IFLA_MACVLAN = { mode: 1, flags: 2 } as const;
const PASSTHRU = 8;
/** By the profile's mode: vepa, bridge, private, passthru, source. */
const KERNEL_MODES = [0, 2, 4, 1, PASSTHRU, 16];

function blueprint(context: LinkContext): Blueprint {
  const { profile } = context;
  const mode = KERNEL_MODES[valueOf(profile, 'macvlan', 'mode')] ?? 0;
  return {
    kind: valueOf(profile, 'macvlan', 'tap') ? 'macvtap' : 'macvlan',
    parent: requiredParent(context),
    mtu: context.parentMtu,
    changeable: {
      mode: u32(IFLA_MACVLAN.mode, mode),
      promiscuous: u16(IFLA_MACVLAN.flags, valueOf(profile, 'macvlan', 'promiscuous') ? 0 : 1),
    },
    // The kernel changes a link neither to nor from passthru.
    mismatch: ({ kindData }) =>
      (reportedNumber(kindData, IFLA_MACVLAN.mode) === PASSTHRU) === (mode === PASSTHRU) ? undefined : 'mode',
  };
}

export const macvlan: LinkType = {
  kinds: ['macvlan', 'macvtap'],
  metric: 410,
  needsCarrier: true,
  parent: (profile) => parentBy(profile.macvlan?.parent, profile.ethernet?.['mac-address']),
  blueprint,
};
