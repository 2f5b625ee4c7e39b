import type { Config } from '../../config/config.ts';
import { deviceSettings, managedVerdict } from '../../config/devices.ts';
import { matchesDevice } from '../../profile/match.ts';
import type { ProfileEntry } from '../api.ts';
import { plannedFacts } from '../device/device.ts';
import { type Card, findParent, fits } from '../device/matching.ts';
import { learnsAllAddresses, meantByMac, picksNicByMac, wantsOneNicByMac } from '../device/shared-mac.ts';
import { isVirtual, needsCarrier, parentOf, virtualName } from '../links/index.ts';
import type { Catalog } from '../profiles/catalog.ts';
import { isMultiConnect, isPort, namesDevice } from '../profiles/predicates.ts';

/** The optional members are what the engine knows beyond links and profiles. Their defaults are those of a first run. */
export interface AssignmentInput<C extends Card> {
  /** These are sorted by interface index. */
  readonly cards: readonly C[];
  readonly catalog: Catalog;
  readonly config: Config;
  readonly kernelArguments: readonly string[];
  /** The profile that is active on the card, and stays. */
  holder?(card: C): ProfileEntry | undefined;
  /** The UUID of the profile that an earlier process had on the card, where that should go on. */
  incumbent?(card: C): string | undefined;
  /** Returns false to rule the profile out on that card or, with no card, as a link to create. */
  permits?(entry: ProfileEntry, card: C | undefined): boolean;
  /** Whether the profile has an address on some card, or a user has chosen its card. */
  hasFoundCard?(entry: ProfileEntry): boolean;
  /** The links that are being created already, by name. */
  readonly creating?: ReadonlyMap<string, ProfileEntry>;
}

export interface Assignment<C extends Card> {
  /** The profile for each card that has no active one. */
  readonly winners: ReadonlyMap<C, ProfileEntry>;
  /** The virtual links to create, by name. */
  readonly toCreate: ReadonlyMap<string, ProfileEntry>;
  /** Cards that a profile would take if they were the first with carrier. */
  readonly toWatch: readonly C[];
}

/** Decides which profile each link gets. It changes nothing. */
export function assign<C extends Card>(input: AssignmentInput<C>): Assignment<C> {
  const { cards, catalog, config, kernelArguments, holder, incumbent, permits = (): boolean => true } = input;
  const named = new Map(cards.map((card) => [card.link.name, card]));
  const links = cards.map(({ link }) => link);
  const winners = new Map<C, ProfileEntry>();
  const toCreate = new Map<string, ProfileEntry>();
  const toWatch: C[] = [];
  const held = [...cards.flatMap((card) => holder?.(card) ?? []), ...(input.creating?.values() ?? [])];
  const used = new Set(held.map(({ profile }) => profile.connection.uuid));
  const entryOn = (card: C | undefined): ProfileEntry | undefined => card && (holder?.(card) ?? winners.get(card));
  const entryNamed = (name: string): ProfileEntry | undefined =>
    entryOn(named.get(name)) ?? input.creating?.get(name) ?? toCreate.get(name);

  const isOpen = (entry: ProfileEntry, card: C | undefined): boolean =>
    (catalog.wanted.has(entry) || (card !== undefined && incumbent?.(card) === entry.profile.connection.uuid)) &&
    (!used.has(entry.profile.connection.uuid) || mayTakeAnother(entry) || isIncumbentTwice(entry, card)) &&
    (!card || (card.managed.managed && card.settings.allows(entry.profile))) &&
    permits(entry, card);
  const isIncumbentTwice = ({ profile }: ProfileEntry, card: C | undefined): boolean =>
    profile.connection['multi-connect'] === 2 && card !== undefined && incumbent?.(card) === profile.connection.uuid;

  /** Of several cards with its MAC address, a profile that asks for DHCP tries all until one is answered. */
  function mayTakeAnother(entry: ProfileEntry): boolean {
    const { profile } = entry;
    if (!wantsOneNicByMac(entry)) return isMultiConnect(profile);
    const isBack = cards.some((card) => card.saved?.uuid === profile.connection.uuid && entryOn(card) === entry);
    return learnsAllAddresses(profile) && !isBack && !input.hasFoundCard?.(entry);
  }

  const cardsFor = (entry: ProfileEntry): C[] =>
    cards.filter((card) => card.managed.managed && fits(entry, card, kernelArguments));

  /** A port follows its controller: the very profile where it gives a UUID, else whatever has that name. */
  function hasController({ profile }: ProfileEntry): boolean {
    if (!isPort(profile)) return true;
    const name = catalog.controllerName(profile) ?? '';
    const { controller, 'port-type': type } = profile.connection;
    const found = entryNamed(name)?.profile.connection;
    if (found) return found.uuid === controller || (name === controller && found.type === type);
    return name === controller && !catalog.controllerOf(profile) && named.get(name)?.facts.type === type;
  }

  function give(entry: ProfileEntry, place: C | string): void {
    used.add(entry.profile.connection.uuid);
    if (typeof place === 'string') toCreate.set(place, entry);
    else winners.set(place, entry);
  }

  function placeVirtual(entry: ProfileEntry, onlyIncumbent: boolean): boolean {
    const { profile } = entry;
    const parent = findParent(profile, cards, catalog, (card) => entryOn(card)?.profile.connection.uuid);
    const name = parentOf(profile) && !parent ? undefined : virtualName(profile, parent?.link.name);
    if (name === undefined || entryNamed(name)) return false;
    const card = named.get(name);
    if (onlyIncumbent && !(card && incumbent?.(card) === profile.connection.uuid)) return false;
    if (!isOpen(entry, card) || !hasController(entry)) return false;
    const facts = card?.facts ?? plannedFacts(name, profile.connection.type);
    if (!card && !(managedVerdict(config, facts).managed && deviceSettings(config, facts).allows(profile)))
      return false;
    const conditions = { connection: { ...profile.connection, 'interface-name': name }, match: profile.match };
    if (profile.match && !matchesDevice(conditions, facts, kernelArguments).matches) return false;
    give(entry, card ?? name);
    return true;
  }

  function placeOn(card: C, onlyIncumbent: boolean): void {
    if (entryOn(card)) return;
    const uuid = incumbent?.(card);
    if (onlyIncumbent && uuid === undefined) return;
    const { radio } = card;
    const candidates = catalog.candidatesFor(card.link.name);
    // A profile whose network is out of range gets the card only to wait on it, and only if no other can use it.
    const inRange = radio ? candidates.filter(({ profile }) => radio.mayReach(profile)) : [];
    for (const entry of radio ? [...inRange, ...candidates] : candidates) {
      const { profile } = entry;
      if (onlyIncumbent && profile.connection.uuid !== uuid) continue;
      if (isVirtual(profile) || !fits(entry, card, kernelArguments) || !isOpen(entry, card)) continue;
      if (!hasController(entry)) continue;
      const meant = picksNicByMac(profile) && !onlyIncumbent ? meantByMac(cardsFor(entry), links) : [card];
      if (!meant.includes(card)) continue;
      const takesAnyCard = !namesDevice(profile) && !isMultiConnect(profile) && !card.settings.ignoreCarrier;
      const isPicky = !onlyIncumbent && (takesAnyCard || (meant.length > 1 && wantsOneNicByMac(entry)));
      if (isPicky && needsCarrier(profile.connection.type) && !card.link.carrier) {
        toWatch.push(card);
        continue;
      }
      give(entry, card);
      return;
    }
  }

  // A profile that would take any one card stays on the card that it has.
  const inTurn = cards.toSorted((a, b) => Number(!a.saved?.uuid) - Number(!b.saved?.uuid));
  for (const onlyIncumbent of incumbent ? [true, false] : [false]) {
    // Controllers come before their ports, in as many rounds as the stack is deep.
    for (let rest = catalog.virtual, before = Infinity; rest.length < before; ) {
      before = rest.length;
      rest = rest.filter((entry) => !placeVirtual(entry, onlyIncumbent));
    }
    for (const card of inTurn) placeOn(card, onlyIncumbent);
  }
  return { winners, toCreate, toWatch: toWatch.filter((card) => !winners.has(card)) };
}
