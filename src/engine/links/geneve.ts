import { be16, u8, u32 } from '../../net/attributes.ts';
import { anyAddress, familyOf } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import { type DraftProfile, valueOf } from '../../profile/profile.ts';
import type { Blueprint, BusDevice, LinkContext, LinkDriver } from './link-type.ts';
import { type AttributeTable, changeOptions, ipAttribute, optionsFrom, reported } from './options.ts';
import { bigEndian, busDevice, busIp, busNumber, flagOf, ipOf, numberOf, valuesFrom } from './reported.ts';

const IFLA_GENEVE = { id: 1, remote4: 2, ttl: 3, tos: 4, port: 5, remote6: 7, ttlInherit: 12, df: 13 } as const;
const DEFAULT_PORT = 6081;
const INHERITED_TTL = -1;

const CHANGEABLE: AttributeTable<'geneve'> = { tos: [u8, IFLA_GENEVE.tos], df: [u8, IFLA_GENEVE.df] };

function blueprint(context: LinkContext): Blueprint {
  const { profile } = context;
  const address = profile.geneve?.remote ?? anyAddress(4);
  const remote = ipAttribute(IFLA_GENEVE[`remote${familyOf(address)}`], address);
  const ttl = valueOf(profile, 'geneve', 'ttl');
  return {
    kind: 'geneve',
    fixed: {
      id: u32(IFLA_GENEVE.id, valueOf(profile, 'geneve', 'id')),
      'destination-port': be16(IFLA_GENEVE.port, valueOf(profile, 'geneve', 'destination-port') || DEFAULT_PORT),
    },
    changeable: { remote, ...optionsFrom(profile, 'geneve', CHANGEABLE) },
    // The kernel moves a tunnel only to another address of the same family.
    mismatch: ({ kindData }) => (reported(kindData, remote.type) ? undefined : 'remote'),
    // The kernel ignores the TTL in a request that also says whether to inherit it, so these are sent separately.
    async adjust(link: Link): Promise<void> {
      await changeOptions(context, link, { ttl: u8(IFLA_GENEVE.ttlInherit, Number(ttl === INHERITED_TTL)) });
      if (ttl !== INHERITED_TTL) await changeOptions(context, link, { ttl: u8(IFLA_GENEVE.ttl, ttl) });
    },
  };
}

const ttlOf = (link: Link): number =>
  flagOf(link, IFLA_GENEVE.ttlInherit) ? INHERITED_TTL : (numberOf(link, IFLA_GENEVE.ttl) ?? 0);

const portOf = (link: Link): number => bigEndian(link, IFLA_GENEVE.port, 2);

const describe = (link: Link): DraftProfile => ({
  geneve: {
    id: numberOf(link, IFLA_GENEVE.id),
    remote: ipOf(link, IFLA_GENEVE.remote4, IFLA_GENEVE.remote6),
    'destination-port': portOf(link),
    ttl: ttlOf(link),
    ...valuesFrom(link, 'geneve', CHANGEABLE),
  },
});

const bus = (): BusDevice =>
  busDevice(35, 'Geneve', {
    Id: busNumber('u', IFLA_GENEVE.id),
    Remote: busIp(IFLA_GENEVE.remote4, IFLA_GENEVE.remote6),
    Tos: busNumber('y', IFLA_GENEVE.tos),
    Ttl: ['i', ttlOf],
    Df: busNumber('y', IFLA_GENEVE.df),
    DstPort: ['q', portOf],
  });

export const driver: LinkDriver = { blueprint, describe, bus };
