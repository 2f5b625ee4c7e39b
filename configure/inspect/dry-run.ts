import { deviceSettings } from '../../src/config/devices.ts';
import type { ProfileEntry } from '../../src/engine/api.ts';
import { behaviorOf } from '../../src/engine/behavior.ts';
import { Device, plannedFacts } from '../../src/engine/device/device.ts';
import { incumbentOf, type NetworkView } from '../../src/engine/device/inherited.ts';
import type { Card } from '../../src/engine/device/matching.ts';
import { assign } from '../../src/engine/policy/assignment.ts';
import { defaultProfileFor, lacksProfile } from '../../src/engine/policy/default-profile.ts';
import { candidatesFor, makingWay } from '../../src/engine/policy/renames.ts';
import { Catalog } from '../../src/engine/profiles/catalog.ts';
import type { Link } from '../../src/net/link.ts';
import type { Kernel } from '../../src/platform-api.ts';
import { readDeviceState } from '../../src/state/device-state.ts';
import type { Setup } from './setup.ts';

/** The profile that each link would get in a run, as the engine's own rules decide it. */
export interface DryRun {
  readonly view: NetworkView;
  /** The existing links come first, as a `Device` with the name it would have. The links to be created follow. */
  readonly cards: readonly Card[];
  readonly winners: ReadonlyMap<Card, ProfileEntry>;
  /** These NICs get their profile only if they are the first with carrier. */
  readonly contenders: ReadonlyMap<Card, ProfileEntry>;
}

function presentDevices(kernel: Kernel, { files, config, hints }: Setup): Device[] {
  const devices = [...kernel.links.values()]
    .sort((a, b) => a.index - b.index)
    .map((link) => {
      // A run waits until udev has finished, and decides then.
      const details = Object.create(kernel.details(link), { initialized: { value: true } });
      const device = new Device(link, readDeviceState(files, link.index), 0, () => details);
      device.assess(config);
      return device;
    });
  const moves = new Map<Device, string>();
  for (const rename of hints.renames) {
    const [device] = candidatesFor(rename, devices);
    if (device && device.link.name !== rename.name) moves.set(device, rename.name);
  }
  const named = new Map(devices.map((device) => [device.link.name, device]));
  const { aside, displaced } = makingWay(moves, (name) => named.get(name));
  for (const [device, name] of [...moves, ...displaced]) {
    const holder = named.get(name);
    if (holder && !aside.includes(holder) && !moves.has(holder)) continue;
    device.update({ ...device.link, name }, 0, { config, booting: true });
  }
  return devices;
}

const UNSET = { mtu: 0, up: false, carrier: false, running: false, noArp: false, promiscuous: false };

function plannedCard(index: number, name: string, type: string, { config }: Setup): Card {
  const link: Link = { index, name, kind: type, hardware: 'other', ...UNSET };
  const facts = plannedFacts(name, type);
  const managed = { managed: true, by: 'default', reason: 'the run creates it' } as const;
  return { link, facts, managed, settings: deviceSettings(config, facts) };
}

function withAutomatic(
  setup: Setup,
  view: NetworkView,
  devices: readonly Device[],
  entries: readonly ProfileEntry[],
): ProfileEntry[] {
  const all = [...entries];
  for (const device of devices) {
    if (lacksProfile(view, device)) all.push({ profile: defaultProfileFor(device, all, setup) });
  }
  return all;
}

export function dryRun(setup: Setup, kernel: Kernel, entries: readonly ProfileEntry[]): DryRun {
  const { files, config, hints, kernelArguments, mode } = setup;
  const devices = presentDevices(kernel, setup);
  const context = { platform: { kernel, files }, hints, kernelArguments, behavior: behaviorOf(mode) };
  const all = setup.enabled ? withAutomatic(setup, { context, catalog: new Catalog(entries) }, devices, entries) : [];
  const catalog = new Catalog(all);
  const view = { context, catalog };
  const cards: Card[] = [...devices];
  const winners = new Map<Card, ProfileEntry>();
  const input = {
    ...{ cards, catalog, config, kernelArguments },
    holder: (card: Card): ProfileEntry | undefined => winners.get(card),
    incumbent: (card: Card): string | undefined => (card instanceof Device ? incumbentOf(view, card) : undefined),
  };
  const create = (name: string, type: string): Card => {
    const card = plannedCard((cards.at(-1)?.link.index ?? 0) + 1, name, type, setup);
    cards.push(card);
    return card;
  };

  // A link that is created can be the parent of another, so this repeats until nothing more is assigned.
  let round = assign(input);
  for (; round.winners.size + round.toCreate.size > 0; round = assign(input)) {
    for (const [card, entry] of round.winners) winners.set(card, entry);
    for (const [name, entry] of round.toCreate) {
      const { connection, veth } = entry.profile;
      if (cards.some(({ link }) => link.name === name)) continue;
      winners.set(create(name, connection.type), entry);
      if (veth?.peer !== undefined && !cards.some(({ link }) => link.name === veth.peer)) create(veth.peer, 'veth');
    }
  }

  const contenders = new Map<Card, ProfileEntry>();
  for (const card of round.toWatch) {
    const plugged = { ...card, link: { ...card.link, carrier: true } };
    const entry = assign({ ...input, cards: [...winners.keys(), plugged] }).winners.get(plugged);
    if (entry) contenders.set(card, entry);
  }
  return { view, cards, winners, contenders };
}
