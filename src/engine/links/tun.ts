import { hasCode } from '../../base/errors.ts';
import { u8, u32 } from '../../net/attributes.ts';
import type { Link } from '../../net/link.ts';
import { type Values, valueOf } from '../../profile/profile.ts';
import type { Blueprint, BusDevice, LinkContext, LinkDriver } from './link-type.ts';
import { type AttributeTable, optionsFrom } from './options.ts';
import { missingModule } from './realize.ts';
import { busDevice, busFlag, busNumber, flagOf, numberOf, valuesFrom } from './reported.ts';

const IFF = { multiQueue: 0x100, noPacketInfo: 0x1000, vnetHeader: 0x4000 } as const;

/** The numbers are `IFLA_TUN_*`, which the kernel reports but does not take. */
const FIXED: AttributeTable<'tun'> = { mode: [u8, 3], pi: [u8, 4], 'vnet-hdr': [u8, 5], 'multi-queue': [u8, 7] };

function blueprint({ profile, platform, name }: LinkContext): Blueprint {
  const [owner, group] = [profile.tun?.owner, profile.tun?.group].map((id) => (id ? Number(id) : undefined));
  // The profile's modes have the values of IFF_TUN and IFF_TAP.
  const flags =
    valueOf(profile, 'tun', 'mode') |
    (valueOf(profile, 'tun', 'pi') ? 0 : IFF.noPacketInfo) |
    (valueOf(profile, 'tun', 'vnet-hdr') ? IFF.vnetHeader : 0) |
    (valueOf(profile, 'tun', 'multi-queue') ? IFF.multiQueue : 0);
  return {
    kind: 'tun',
    create: () =>
      platform.kernel.createTun(name, flags, owner, group).catch((error) => {
        throw hasCode(error, 'ENOENT', 'ENODEV') ? missingModule(name, 'tun') : error;
      }),
    fixed: {
      owner: owner === undefined ? undefined : u32(1, owner),
      group: group === undefined ? undefined : u32(2, group),
      ...optionsFrom(profile, 'tun', FIXED),
    },
  };
}

const settingOf = (link: Link): Values<'tun'> => ({
  owner: numberOf(link, 1)?.toString(),
  group: numberOf(link, 2)?.toString(),
  ...valuesFrom(link, 'tun', FIXED),
});

const bus = (): BusDevice =>
  busDevice(16, 'Tun', {
    Owner: busNumber('x', 1, -1),
    Group: busNumber('x', 2, -1),
    Mode: ['s', ({ hardware }) => (hardware === 'ether' ? 'tap' : 'tun')],
    NoPi: ['b', (link) => !flagOf(link, 4)],
    VnetHdr: busFlag(5),
    MultiQueue: busFlag(7),
    HwAddress: 'daemon',
  });

/** A tun has no carrier until some program opens it, so we do not wait for that. */
export const driver: LinkDriver = { blueprint, describe: (link) => ({ tun: settingOf(link) }), bus };
