/** High-availability Seamless Redundancy and the Parallel Redundancy Protocol (IEC 62439-3), by linux/if_link.h. */
import { type Attribute, u8, u32 } from '../../net/attributes.ts';
import type { Link } from '../../net/link.ts';
import { macFromBytes } from '../../net/mac.ts';
import { valueOf } from '../../profile/profile.ts';
import type { Blueprint, BusDevice, LinkContext, LinkDriver } from './link-type.ts';
import { cloneMac, restoreMac } from './mac-address.ts';
import { reported } from './options.ts';
import { busFlag, busNumber, numberOf } from './reported.ts';

const IFLA_HSR = { port1: 1, port2: 2, multicastSpec: 3, supervisionAddress: 4, version: 6, protocol: 7, interlink: 8 };

const supervisionAddressOf = ({ kindData }: Link): Uint8Array =>
  reported(kindData, IFLA_HSR.supervisionAddress) ?? new Uint8Array(6);

const multicastSpecOf = (link: Link): number | undefined => supervisionAddressOf(link)[5];

function portAttribute({ platform, profile, name }: LinkContext, property: 'port1' | 'port2' | 'interlink'): Attribute {
  const port = platform.kernel.linkNamed(profile.hsr?.[property] ?? '');
  if (!port) throw new Error(`cannot create ${name}: hsr.${property} names no link; set it to a card's name`);
  return u32(IFLA_HSR[property], port.index);
}

function blueprint(context: LinkContext): Blueprint {
  const { platform, profile, name } = context;
  const { prp, interlink } = profile.hsr ?? {};
  const multicastSpec = valueOf(profile, 'hsr', 'multicast-spec');
  const version = Math.max(0, valueOf(profile, 'hsr', 'protocol-version'));
  // Most kernels report neither the version nor the interlink, so a file tells a later run what the link was made with.
  const recordPath = `/run/NetworkManager/nm-configure-hsr/${name}`;
  const unreported = { 'protocol-version': version, interlink: interlink ?? '' };
  return {
    kind: 'hsr',
    // It always has its first port's address.
    lacksMac: true,
    fixed: {
      port1: portAttribute(context, 'port1'),
      port2: portAttribute(context, 'port2'),
      prp: u8(IFLA_HSR.protocol, prp ? 1 : 0),
    },
    initial: [
      u8(IFLA_HSR.multicastSpec, multicastSpec),
      ...(prp ? [] : [u8(IFLA_HSR.version, version)]),
      ...(interlink === undefined ? [] : [portAttribute(context, 'interlink')]),
    ],
    mismatch(link): string | undefined {
      if (multicastSpecOf(link) !== multicastSpec) return 'multicast-spec';
      const [index, ...values] = platform.files.readText(recordPath)?.split('\n') ?? [];
      if (Number(index) !== link.index) return undefined;
      return Object.entries(unreported).find(([, value], at) => String(value) !== values[at])?.[0];
    },
    async adjust({ index }): Promise<void> {
      // Older kernels pass over the attribute in silence.
      if (interlink !== undefined && !platform.files.stat(`/sys/class/net/${name}/lower_${interlink}`))
        throw new Error(`${name} has not taken the interlink ${interlink}; that needs Linux 6.10 or later`);
      platform.files.replace(recordPath, `${[index, ...Object.values(unreported)].join('\n')}\n`);
    },
  };
}

const secondPortOf = ({ platform, profile }: LinkContext, link: Link): Link | undefined =>
  profile.hsr?.prp ? platform.kernel.links.get(numberOf(link, IFLA_HSR.port2) ?? 0) : undefined;

/** A PRP node has one MAC address on both LANs. Older kernels send with each port's own, and peers then get duplicates. */
async function prepare(context: LinkContext, link: Link): Promise<void> {
  const port = secondPortOf(context, link);
  const profile = { connection: context.profile.connection, ethernet: { 'cloned-mac-address': link.mac } };
  if (port) await cloneMac({ ...context, profile }, port);
}

async function release(context: LinkContext, link: Link): Promise<void> {
  const port = secondPortOf(context, link);
  if (port) await restoreMac(context, port);
}

const bus = (): BusDevice => ({
  type: 33,
  interfaces: {
    Hsr: {
      Port1: busNumber('o', IFLA_HSR.port1),
      Port2: busNumber('o', IFLA_HSR.port2),
      SupervisionAddress: ['s', (link) => macFromBytes(supervisionAddressOf(link)).toUpperCase()],
      MulticastSpec: ['y', multicastSpecOf],
      Prp: busFlag(IFLA_HSR.protocol),
    },
  },
});

export const driver: LinkDriver = { blueprint, prepare, release, bus };
