import { viewOf } from '../base/bytes.ts';
import { amend, ask, bitNames, type Card, command, setWord, wordOf } from './ioctl.ts';

const GET_LINK_SETTINGS = 0x4c;
const SET_LINK_SETTINGS = 0x4d;
const LINK_MODE_NAMES = 9;
/** Byte offsets in `ethtool_link_settings`. Three bit masks follow: supported, advertised and the partner's. */
const AT = { duplex: 8, negotiate: 11, maskWords: 15, masterSlave: 17, masks: 48 } as const;
const SPEED_WORD = 1;

export interface Speed {
  readonly negotiate: boolean;
  /** In Mbit/s; 0 is any. */
  readonly speed: number;
  readonly duplex?: 'half' | 'full';
}

function readSettings(card: Card): Uint8Array {
  // Asked with no masks, the kernel answers with their length, negated.
  const maskWords = -viewOf(ask(card, command(AT.masks, GET_LINK_SETTINGS))).getInt8(AT.maskWords);
  const request = command(AT.masks + 12 * maskWords, GET_LINK_SETTINGS);
  request[AT.maskWords] = maskWords;
  // The ioctl reports these two bytes but refuses to take them back.
  return ask(card, request).fill(0, AT.masterSlave, AT.masterSlave + 2);
}

/** Offers every supported mode of the wanted speed. Bits that are not speeds, such as pause, stay as they are. */
function advertise(card: Card, settings: Uint8Array, { speed, duplex }: Speed): void {
  const maskWords = settings[AT.maskWords] ?? 0;
  let offered = 0;
  for (const [bit, name] of bitNames(card, LINK_MODE_NAMES).entries()) {
    const [, modeSpeed, modeDuplex] = /^(\d+)base.*\/(Half|Full)$/.exec(name) ?? [];
    if (modeDuplex === undefined) continue;
    const supportedWord = AT.masks / 4 + (bit >> 5);
    const fits = (speed === 0 || speed === Number(modeSpeed)) && (!duplex || duplex === modeDuplex.toLowerCase());
    const offer = fits ? wordOf(settings, supportedWord) & (1 << bit) : 0;
    setWord(settings, supportedWord + maskWords, (wordOf(settings, supportedWord + maskWords) & ~(1 << bit)) | offer);
    if (offer !== 0) offered++;
  }
  if (offered === 0 && speed !== 0) throw new Error(`the card cannot negotiate ${speed} Mbit/s at that duplex`);
}

export function setSpeed(card: Card, wanted: Speed): void {
  amend(card, readSettings(card), SET_LINK_SETTINGS, (settings) => {
    settings[AT.negotiate] = Number(wanted.negotiate);
    if (wanted.negotiate) return advertise(card, settings, wanted);
    if (wanted.speed !== 0) setWord(settings, SPEED_WORD, wanted.speed);
    if (wanted.duplex) settings[AT.duplex] = Number(wanted.duplex === 'full');
  });
}
