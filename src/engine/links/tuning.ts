import { messageOf } from '../../base/errors.ts';
import { setFeatures } from '../../ethtool/features.ts';
import { amend, ask, type Card, command, setWord } from '../../ethtool/ioctl.ts';
import { setSpeed } from '../../ethtool/speed.ts';
import { u32 } from '../../net/attributes.ts';
import type { Link } from '../../net/link.ts';
import { macToBytes, parseMac } from '../../net/mac.ts';
import type { Kernel } from '../../platform-api.ts';
import { type AnyValues, type Profile, valuesOf } from '../../profile/profile.ts';
import type { LinkContext } from './link-type.ts';
import { setLink } from './options.ts';

/** Maps a prefix of ethtool properties to the command that reads their structure, and to that structure's fields. */
const STRUCTURES: Readonly<Record<string, readonly [get: number, words: string]>> = {
  channels: [0x3c, '- - - - rx tx other combined'],
  ring: [0x10, '- - - - rx rx-mini rx-jumbo tx'],
  coalesce: [
    0x0e,
    `rx-usecs rx-frames rx-usecs-irq rx-frames-irq tx-usecs tx-frames tx-usecs-irq tx-frames-irq stats-block-usecs
     adaptive-rx adaptive-tx pkt-rate-low rx-usecs-low rx-frames-low tx-usecs-low tx-frames-low pkt-rate-high
     rx-usecs-high rx-frames-high tx-usecs-high tx-frames-high sample-interval`,
  ],
  pause: [0x12, 'autoneg rx tx'],
  eee: [0x44, '- - - - enabled - - - -'],
  fec: [0x50, '- mode -'],
};

/** `IFLA_*`, by the property of the `link` setting. */
const LINK_ATTRIBUTES = { 'tx-queue-length': 13, 'gso-max-segments': 40, 'gso-max-size': 41, 'gro-max-size': 58 };

const GET_WAKE_ON_LAN = 5;
const WAKE = { leaveAlone: 0x8001, withPassword: 0x40 } as const;

/** The command that writes a structure is the next after the one that reads it. */
function setStructure(card: Card, prefix: string, [get, layout]: readonly [number, string], values: AnyValues): void {
  const words = layout.split(/\s+/).map((word) => values[`${prefix}-${word}`]);
  // Choosing a direction of pause frames means not negotiating them, unless the profile says so.
  if (prefix === 'pause') words[0] ??= false;
  amend(card, ask(card, command(4 + 4 * words.length, get)), get + 1, (next) => {
    for (const [position, value] of words.entries())
      if (value !== undefined) setWord(next, position + 1, Number(value));
  });
}

function setWakeOnLan(card: Card, flags: number, password: string | undefined): void {
  amend(card, ask(card, command(20, GET_WAKE_ON_LAN)), GET_WAKE_ON_LAN + 1, (next) => {
    // The profile's flags are the kernel's, shifted left by one bit.
    setWord(next, 2, (flags >> 1) | (password ? WAKE.withPassword : 0));
    if (password) next.set(macToBytes(parseMac(password, [6]) ?? ''), 12);
  });
}

/** Applies the `ethtool` setting and the card's part of `ethernet`, each group of properties by itself. */
function setCard(card: Card, profile: Profile, warn: (property: string, error: unknown) => void): void {
  function attempt(property: string, apply: () => void): void {
    try {
      apply();
    } catch (error) {
      warn(property, error);
    }
  }
  const ethernet = profile.ethernet ?? {};
  const { speed = 0, duplex, 'auto-negotiate': negotiate = false, 'wake-on-lan': wake = 1 } = ethernet;
  if (negotiate || speed !== 0 || duplex)
    attempt('ethernet.speed and auto-negotiate', () => setSpeed(card, { negotiate, speed, duplex }));
  if ((wake & WAKE.leaveAlone) === 0)
    attempt('ethernet.wake-on-lan', () => setWakeOnLan(card, wake, ethernet['wake-on-lan-password']));

  const values = valuesOf(profile, 'ethtool') ?? {};
  const namesIn = (prefix: string): string[] =>
    Object.keys(values).filter((name) => name.startsWith(`${prefix}-`) && values[name] !== undefined);
  for (const [prefix, structure] of Object.entries(STRUCTURES))
    if (namesIn(prefix).length > 0) attempt(`ethtool.${prefix}-*`, () => setStructure(card, prefix, structure, values));
  const features = namesIn('feature').map((name) => [name.slice('feature-'.length), values[name] === true] as const);
  if (features.length > 0) attempt('ethtool.feature-*', () => setFeatures(card, features));
}

const undoCommands = new WeakMap<Kernel, Map<number, Uint8Array[]>>();

/** A NIC that lacks a setting still carries traffic, so a refusal is only a warning. */
export async function tune(context: LinkContext, link: Link): Promise<void> {
  const { profile, platform, log } = context;
  if (!profile.ethernet && !profile.ethtool && !profile.link) return;
  const { kernel } = platform;
  const warn = (property: string, error: unknown): void =>
    log('warning', 'DEVICE', `${link.name}: ${property} could not be applied: ${messageOf(error)}`);

  const undoByLink = undoCommands.get(kernel) ?? new Map<number, Uint8Array[]>();
  const card: Card = { kernel, name: link.name, undo: undoByLink.get(link.index) ?? [] };
  setCard(card, profile, warn);
  if (card.undo.length > 0) undoCommands.set(kernel, undoByLink.set(link.index, card.undo));

  for (const [name, type] of Object.entries(LINK_ATTRIBUTES)) {
    const value = Number(valuesOf(profile, 'link')?.[name] ?? -1);
    const action = `set ${name} on ${link.name}`;
    if (value >= 0) await setLink(kernel, action, link.index, [u32(type, value)]).catch((e) => warn(`link.${name}`, e));
  }

  const acceptsAll = profile.ethernet?.['accept-all-mac-addresses'] ?? -1;
  if (acceptsAll >= 0 && link.promiscuous !== (acceptsAll === 1)) {
    await kernel.changeLink(link.index, { promiscuous: acceptsAll === 1 });
  }
}

/** Puts back what this process changed through ethtool, and ends promiscuous mode. */
export async function untune({ platform: { kernel }, profile, log }: LinkContext, { index }: Link): Promise<void> {
  const commands = undoCommands.get(kernel)?.get(index) ?? [];
  undoCommands.get(kernel)?.delete(index);
  const link = kernel.links.get(index);
  if (!link) return;
  for (const request of commands.reverse()) {
    try {
      kernel.ethtool(link.name, request);
    } catch (error) {
      log('warning', 'DEVICE', `${link.name}: an ethtool setting could not be put back: ${messageOf(error)}`);
    }
  }
  if (profile.ethernet?.['accept-all-mac-addresses'] === 1) await kernel.changeLink(index, { promiscuous: false });
}
