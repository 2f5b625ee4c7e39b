import { ask, bitNames, type Card, command, setWord, wordOf } from './ioctl.ts';

const GET_FEATURES = 0x3a;
const SET_FEATURES = 0x3b;
const FEATURE_NAMES = 4;
/** The words of one `ethtool_get_features_block`. */
const STATE = { changeable: 0, requested: 1, active: 2 } as const;

/** ethtool's short names. Any other name is the kernel's own. */
const SHORT_NAMES: Readonly<Record<string, RegExp>> = {
  sg: /^tx-scatter-gather/,
  tso: /^tx-tcp.*-segmentation$/,
  tx: /^tx-checksum-/,
  rx: /^rx-checksum$/,
  gro: /^rx-gro$/,
  gso: /^tx-generic-segmentation$/,
  lro: /^rx-lro$/,
  ntuple: /^rx-ntuple-filter$/,
  rxhash: /^rx-hashing$/,
  rxvlan: /^rx-vlan-hw-parse$/,
  txvlan: /^tx-vlan-hw-insert$/,
};

/** Changes what it can, and then throws if the card does not let some of the features change. */
export function setFeatures(card: Card, wanted: readonly (readonly [name: string, on: boolean])[]): void {
  const names = bitNames(card, FEATURE_NAMES);
  const blocks = Math.ceil(names.length / 32);
  const state = ask(card, command(8 + 16 * blocks, GET_FEATURES, blocks));
  const has = (word: number, bit: number): boolean => (wordOf(state, 2 + 4 * (bit >> 5) + word) & (1 << bit)) !== 0;

  const requests = new Map<number, boolean>();
  const refused: string[] = [];
  // Short names go first, so that a feature's own name wins over its group's.
  for (const [name, on] of wanted.toSorted(([a], [b]) => Number(b in SHORT_NAMES) - Number(a in SHORT_NAMES))) {
    const bits = names.flatMap((known, bit) => ((SHORT_NAMES[name]?.test(known) ?? known === name) ? [bit] : []));
    const changeable = bits.filter((bit) => has(STATE.changeable, bit));
    if (changeable.length === 0 && bits.some((bit) => has(STATE.active, bit)) !== on) refused.push(name);
    for (const bit of changeable) requests.set(bit, on);
  }

  const changes = [...requests].filter(([bit, on]) => has(STATE.requested, bit) !== on);
  function message(inverted: boolean): Uint8Array {
    const bytes = command(8 + 8 * blocks, SET_FEATURES, blocks);
    for (const [bit, on] of changes) {
      const valid = 2 + 2 * (bit >> 5);
      setWord(bytes, valid, wordOf(bytes, valid) | (1 << bit));
      if (on !== inverted) setWord(bytes, valid + 1, wordOf(bytes, valid + 1) | (1 << bit));
    }
    return bytes;
  }
  if (changes.length > 0) {
    ask(card, message(false));
    card.undo.push(message(true));
  }
  if (refused.length > 0) throw new Error(`the driver does not let ${refused.join(', ')} change`);
}
