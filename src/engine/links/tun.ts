import { hasCode } from '../../base/errors.ts';
import { u8, u32 } from '../../net/attributes.ts';
import type { Link } from '../../net/link.ts';
import { type Values, valueOf } from '../../profile/profile.ts';
import type { Blueprint, BusDevice, LinkContext, LinkDriver } from './link-type.ts';
import { missingModule } from './realize.ts';
import { busFlag, busNumber, flagOf, numberOf } from './reported.ts';

const IFF = { multiQueue: 0x100, noPacketInfo: 0x1000, vnetHeader: 0x4000 } as const;

function blueprint({ profile, platform, name }: LinkContext): Blueprint {
  // The profile's modes have the values of IFF_TUN and IFF_TAP.
  const mode = valueOf(profile, 'tun', 'mode');
  const packetInfo = valueOf(profile, 'tun', 'pi');
  const vnetHeader = valueOf(profile, 'tun', 'vnet-hdr');
  const multiQueue = valueOf(profile, 'tun', 'multi-queue');
  const [owner, group] = [profile.tun?.owner, profile.tun?.group].map((id) => (id ? Number(id) : undefined));
  const flags =
    mode | (packetInfo ? 0 : IFF.noPacketInfo) | (vnetHeader ? IFF.vnetHeader : 0) | (multiQueue ? IFF.multiQueue : 0);

  async function create(): Promise<Link> {
    try {
      return await platform.kernel.createTun(name, flags, owner, group);
    } catch (error) {
      throw hasCode(error, 'ENOENT', 'ENODEV') ? missingModule(name, 'tun') : error;
    }
  }

  return {
    kind: 'tun',
    create,
    // The numbers are IFLA_TUN_*, which the kernel reports but does not take.
    fixed: {
      owner: owner === undefined ? undefined : u32(1, owner),
      group: group === undefined ? undefined : u32(2, group),
      mode: u8(3, mode),
      pi: u8(4, Number(packetInfo)),
      'vnet-hdr': u8(5, Number(vnetHeader)),
      'multi-queue': u8(7, Number(multiQueue)),
    },
  };
}

const settingOf = (link: Link): Values<'tun'> => ({
  owner: numberOf(link, 1)?.toString(),
  group: numberOf(link, 2)?.toString(),
  mode: numberOf(link, 3),
  pi: flagOf(link, 4),
  'vnet-hdr': flagOf(link, 5),
  'multi-queue': flagOf(link, 7),
});

const bus = (): BusDevice => ({
  type: 16,
  interfaces: {
    Tun: {
      Owner: busNumber('x', 1, -1),
      Group: busNumber('x', 2, -1),
      Mode: ['s', ({ hardware }) => (hardware === 'ether' ? 'tap' : 'tun')],
      NoPi: ['b', (link) => !flagOf(link, 4)],
      VnetHdr: busFlag(5),
      MultiQueue: busFlag(7),
      HwAddress: 'daemon',
    },
  },
});

/** A tun has no carrier until some program opens it, so we do not wait for that. */
export const driver: LinkDriver = { blueprint, describe: (link) => ({ tun: settingOf(link) }), bus };
