import { type Attribute, u8, u32 } from '../../net/attributes.ts';
import type { Link } from '../../net/link.ts';
import { macFromBytes } from '../../net/mac.ts';
import { valueOf } from '../../profile/profile.ts';
import type { Blueprint, BusDevice, LinkContext, LinkDriver } from './link-type.ts';
import { reported } from './options.ts';
import { busFlag, busNumber, numberOf } from './reported.ts';

const IFLA_HSR = {
  port1: 1,
  port2: 2,
  multicastSpec: 3,
  supervision: 4,
  version: 6,
  protocol: 7,
  interlink: 8,
} as const;

/** The kernel reports `multicast-spec` only as the last byte of this address. */
const supervisionAddress = (link: Link): Uint8Array =>
  reported(link.kindData, IFLA_HSR.supervision) ?? new Uint8Array(6);
const multicastSpecOf = (link: Link): number => supervisionAddress(link)[5] ?? 0;

function blueprint({ platform, profile, name }: LinkContext): Blueprint {
  const port = (property: 'port1' | 'port2' | 'interlink'): Attribute => {
    const link = platform.kernel.linkNamed(profile.hsr?.[property] ?? '');
    if (!link) throw new Error(`cannot create ${name}: it lacks a port; set hsr.${property} to the name of a link`);
    return u32(IFLA_HSR[property], link.index);
  };
  const isPrp = valueOf(profile, 'hsr', 'prp');
  const multicastSpec = valueOf(profile, 'hsr', 'multicast-spec');
  // The kernel refuses a version for PRP.
  const version = isPrp ? -1 : valueOf(profile, 'hsr', 'protocol-version');
  const interlink = profile.hsr?.interlink === undefined ? undefined : port('interlink');
  return {
    kind: 'hsr',
    fixed: { port1: port('port1'), port2: port('port2'), prp: u8(IFLA_HSR.protocol, Number(isPrp)) },
    initial: [
      u8(IFLA_HSR.multicastSpec, multicastSpec),
      ...(version < 0 ? [] : [u8(IFLA_HSR.version, version)]),
      ...(interlink ? [interlink] : []),
    ],
    mismatch(link): string | undefined {
      if (multicastSpecOf(link) !== multicastSpec) return 'multicast-spec';
      // Only recent kernels report the version.
      return version >= 0 && (numberOf(link, IFLA_HSR.version) ?? version) !== version ? 'protocol-version' : undefined;
    },
  };
}

const bus = (): BusDevice => ({
  type: 33,
  interfaces: {
    Hsr: {
      Port1: busNumber('o', IFLA_HSR.port1),
      Port2: busNumber('o', IFLA_HSR.port2),
      SupervisionAddress: ['s', (link) => macFromBytes(supervisionAddress(link)).toUpperCase()],
      MulticastSpec: ['y', multicastSpecOf],
      Prp: busFlag(IFLA_HSR.protocol),
    },
  },
});

export const driver: LinkDriver = { blueprint, bus };
