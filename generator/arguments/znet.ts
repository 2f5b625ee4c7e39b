import { type Argument, suggest } from '../argument.ts';
import type { Draft } from '../draft.ts';
import type { Drafts } from '../drafts.ts';
import { Fields } from '../fields.ts';
import type { Named } from './options.ts';

const NET_TYPES = ['qeth', 'lcs', 'ctc'] as const;

/** The sysfs attributes of s390 channel devices that `ethernet.s390-options` may set. */
const OPTION_NAMES = `bridge_role broadcast_mode buffer_count canonical_macaddr checksumming ctcprot fake_broadcast inter
  inter_jumbo ipato_add4 ipato_add6 ipato_enable ipato_invert4 ipato_invert6 isolation lancmd_timeout large_send layer2
  portname portno priority_queueing protocol route4 route6 rxip_add4 rxip_add6 sniffer total vipa_add4 vipa_add6`;

const isBusId = (text: string): boolean => /^[0-9a-f.]+$/i.test(text);

/** systemd.net-naming-scheme(7): the bus id without its leading zeros and dots. */
const predictableName = (ctc: boolean, busId: string): string =>
  `${ctc ? 'sl' : 'en'}c${busId.replace(/^[0.]+(?=.)/, '')}`;

function applyOptions({ ethernet }: Draft, words: readonly string[], { warn }: Argument): void {
  const names = OPTION_NAMES.split(/\s+/);
  const options = new Map(Object.entries(ethernet['s390-options'] ?? {}));
  for (const word of words.filter((text) => text !== '')) {
    const [name = ''] = word.split('=', 1);
    const value = word.slice(name.length + 1);
    const pattern = name === 'bridge_role' ? /^(primary|secondary|none)$/ : /^[!-~]{1,200}$/;
    if (!names.includes(name)) warn(`ignoring the unknown option '${name}'`, suggest(name, names));
    else if (pattern.test(value)) options.set(name, value);
    else {
      warn(`ignoring the option '${word}'`, 'give it a valid value, as in layer2=1 or bridge_role=primary');
      if (word !== name) options.delete(name);
    }
  }
  if (options.size > 0) ethernet['s390-options'] = Object.fromEntries(options);
}

/** Adds s390 channel settings to the profile of the interface that each `rd.znet=` will bring into being. */
export function readChannelDevices(named: Named, drafts: Drafts): void {
  const predictable = named('net.ifnames').at(-1)?.value !== '0';
  const chosenNames = new Map(
    named('rd.znet_ifname').map(({ value, warn }) => {
      const fields = new Fields(value);
      const name = fields.next();
      return [fields.rest, { name, warn }];
    }),
  );
  const counts = { ctc: 0, eth: 0 };
  for (const argument of named('rd.znet')) {
    const [typeText, ...words] = argument.value.split(',');
    const type = NET_TYPES.find((candidate) => candidate === typeText);
    const channels = words.splice(0, type !== 'ctc' && isBusId(words[2] ?? '') ? 3 : 2);
    if (type === undefined || channels.length < 2 || !channels.every(isBusId)) {
      argument.warn(
        'ignoring the argument: it needs a type (qeth, lcs or ctc) and 2 or 3 subchannels',
        'write it as in rd.znet=qeth,0.0.0a10,0.0.0a11,0.0.0a12',
      );
      continue;
    }
    const stem = type === 'ctc' ? 'ctc' : 'eth';
    const usualName = predictable ? predictableName(type === 'ctc', channels[0] ?? '') : `${stem}${counts[stem]++}`;
    const draft = drafts.named(chosenNames.get(channels.join())?.name || usualName);
    chosenNames.delete(channels.join());
    if (!draft) continue;
    Object.assign(draft.ethernet, { 's390-nettype': type, 's390-subchannels': channels });
    applyOptions(draft, words, argument);
  }
  for (const [channels, { warn }] of chosenNames) {
    warn(`no rd.znet= has the subchannels '${channels}'`, 'list the same ones in both arguments');
  }
}
