import { concatBytes, HOST_IS_LITTLE_ENDIAN, viewOf } from '../../base/bytes.ts';
import { be16, u8 } from '../../net/attributes.ts';
import type { Link } from '../../net/link.ts';
import { macToBytes } from '../../net/mac.ts';
import { type DraftProfile, valueOf } from '../../profile/profile.ts';
import { type Blueprint, type BusDevice, type LinkContext, type LinkDriver, requiredParent } from './link-type.ts';
import { reported } from './options.ts';
import { bigEndian, busDevice, busFlag, busNumber, flagOf, numberOf } from './reported.ts';

const IFLA_MACSEC = {
  sci: 1,
  icvLength: 3,
  cipherSuite: 4,
  window: 5,
  encodingSa: 6,
  encrypt: 7,
  protect: 8,
  includeSci: 9,
  es: 10,
  scb: 11,
  replayProtect: 12,
  validation: 13,
  offload: 15,
} as const;

/** The link carries nothing until wpa_supplicant gives it keys, which the log-in step sees to. */
function blueprint(context: LinkContext): Blueprint {
  const { profile } = context;
  const parent = requiredParent(context);
  const offload = valueOf(profile, 'macsec', 'offload');
  // wpa_supplicant looks for the link whose Secure Channel Identifier is the parent's address and the port.
  const sci = concatBytes([macToBytes(parent.mac ?? ''), be16(0, valueOf(profile, 'macsec', 'port')).value]);
  return {
    kind: 'macsec',
    parent,
    fixed: { port: { type: IFLA_MACSEC.sci, value: sci } },
    // The key server has the last word on encryption.
    initial: [
      u8(IFLA_MACSEC.encrypt, Number(valueOf(profile, 'macsec', 'encrypt'))),
      ...(offload > 0 ? [u8(IFLA_MACSEC.offload, offload)] : []),
    ],
    changeable: {
      'send-sci': u8(IFLA_MACSEC.includeSci, Number(valueOf(profile, 'macsec', 'send-sci'))),
      validation: u8(IFLA_MACSEC.validation, valueOf(profile, 'macsec', 'validation')),
    },
  };
}

const describe = (link: Link): DraftProfile => ({
  macsec: {
    port: bigEndian(link, IFLA_MACSEC.sci, 2, 6),
    encrypt: flagOf(link, IFLA_MACSEC.encrypt),
    'send-sci': flagOf(link, IFLA_MACSEC.includeSci),
    validation: numberOf(link, IFLA_MACSEC.validation),
  },
});

function wideNumber({ kindData }: Link, type: number, isLittleEndian: boolean): bigint {
  const bytes = reported(kindData, type);
  return bytes?.length === 8 ? viewOf(bytes).getBigUint64(0, isLittleEndian) : 0n;
}

const bus = (): BusDevice =>
  busDevice(21, 'Macsec', {
    Parent: 'daemon',
    Sci: ['t', (link) => wideNumber(link, IFLA_MACSEC.sci, false)],
    IcvLength: busNumber('y', IFLA_MACSEC.icvLength),
    CipherSuite: ['t', (link) => wideNumber(link, IFLA_MACSEC.cipherSuite, HOST_IS_LITTLE_ENDIAN)],
    Window: busNumber('u', IFLA_MACSEC.window),
    EncodingSa: busNumber('y', IFLA_MACSEC.encodingSa),
    Validation: ['s', (link) => ['disable', 'check', 'strict'][numberOf(link, IFLA_MACSEC.validation) ?? 0]],
    Encrypt: busFlag(IFLA_MACSEC.encrypt),
    Protect: busFlag(IFLA_MACSEC.protect),
    IncludeSci: busFlag(IFLA_MACSEC.includeSci),
    Es: busFlag(IFLA_MACSEC.es),
    Scb: busFlag(IFLA_MACSEC.scb),
    ReplayProtect: busFlag(IFLA_MACSEC.replayProtect),
  });

export const driver: LinkDriver = { blueprint, describe, bus };
