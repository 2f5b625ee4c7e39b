import { u16 } from '../../net/attributes.ts';
import type { Link } from '../../net/link.ts';
import { type DraftProfile, valueOf } from '../../profile/profile.ts';
import { type Blueprint, type BusDevice, type LinkContext, type LinkDriver, requiredParent } from './link-type.ts';
import { busDevice, numberOf } from './reported.ts';

const IFLA_IPVLAN = { mode: 1, flags: 2 } as const;
const PRIVATE = 1;
const VEPA = 2;
/** The index is the kernel's number for the mode. A profile's number is one higher. */
const MODE_NAMES = ['l2', 'l3', 'l3s'];

function blueprint(context: LinkContext): Blueprint {
  const { profile } = context;
  const flags = (valueOf(profile, 'ipvlan', 'private') ? PRIVATE : 0) | (valueOf(profile, 'ipvlan', 'vepa') ? VEPA : 0);
  return {
    kind: 'ipvlan',
    parent: requiredParent(context),
    // It always has its parent's address.
    lacksMac: true,
    changeable: {
      mode: u16(IFLA_IPVLAN.mode, Math.max(0, valueOf(profile, 'ipvlan', 'mode') - 1)),
      private: u16(IFLA_IPVLAN.flags, flags),
    },
  };
}

const modeOf = (link: Link): number => numberOf(link, IFLA_IPVLAN.mode) ?? 0;
const hasFlag = (link: Link, flag: number): boolean => ((numberOf(link, IFLA_IPVLAN.flags) ?? 0) & flag) !== 0;

const describe = (link: Link): DraftProfile => ({
  ipvlan: { mode: modeOf(link) + 1, private: hasFlag(link, PRIVATE), vepa: hasFlag(link, VEPA) },
});

const bus = (): BusDevice =>
  busDevice(34, 'Ipvlan', {
    Parent: 'daemon',
    Mode: ['s', (link) => MODE_NAMES[modeOf(link)] ?? 'unknown'],
    Private: ['b', (link) => hasFlag(link, PRIVATE)],
    Vepa: ['b', (link) => hasFlag(link, VEPA)],
  });

export const driver: LinkDriver = { blueprint, describe, bus };
