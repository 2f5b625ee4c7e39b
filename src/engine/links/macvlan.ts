import { u16, u32 } from '../../net/attributes.ts';
import type { Link } from '../../net/link.ts';
import { type DraftProfile, valueOf } from '../../profile/profile.ts';
import { type Blueprint, type BusDevice, type LinkContext, type LinkDriver, requiredParent } from './link-type.ts';
import { busDevice, numberOf } from './reported.ts';

const IFLA_MACVLAN = { mode: 1, flags: 2 } as const;
const PASSTHRU = 8;
/** The names of the profile's modes, and the kernel's numbers for them. */
const MODE_NAMES = ['unknown', 'vepa', 'bridge', 'private', 'passthru', 'source'];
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
    mismatch: (link) => ((numberOf(link, IFLA_MACVLAN.mode) === PASSTHRU) === (mode === PASSTHRU) ? undefined : 'mode'),
  };
}

const modeOf = (link: Link): number => Math.max(0, KERNEL_MODES.indexOf(numberOf(link, IFLA_MACVLAN.mode) ?? 0));
const isPromiscuous = (link: Link): boolean => ((numberOf(link, IFLA_MACVLAN.flags) ?? 0) & 1) === 0;
const isTap = (link: Link): boolean => link.kind === 'macvtap';

const describe = (link: Link): DraftProfile => ({
  macvlan: { mode: modeOf(link), promiscuous: isPromiscuous(link), tap: isTap(link) },
});

const bus = (): BusDevice =>
  busDevice(18, 'Macvlan', {
    Parent: 'daemon',
    Mode: ['s', (link) => MODE_NAMES[modeOf(link)]],
    NoPromisc: ['b', (link) => !isPromiscuous(link)],
    Tap: ['b', isTap],
  });

export const driver: LinkDriver = { blueprint, describe, bus };
