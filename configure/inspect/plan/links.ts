import type { Config } from '../../../src/config/config.ts';
import { withDefaults } from '../../../src/config/defaults.ts';
import { type Card, findParent } from '../../../src/engine/device/matching.ts';
import {
  desiredLink,
  desiredMtu,
  inheritedMtu,
  type LinkDifference,
  linkDifferences,
  mtuNeededBelow,
  type Surroundings,
  sharesControllersMtu,
} from '../../../src/engine/links/desired.ts';
import { controllerNameOf, isStackedType, lowerLinksOf } from '../../../src/engine/links/index.ts';
import type { Profile } from '../../../src/profile/profile.ts';
import type { DryRun } from '../dry-run.ts';
import { entryOn } from './reasons.ts';

const ETHERNET_MTU = 1500;
/** Profiles can name each other as parents or controllers in a circle. */
const MAX_DEPTH = 8;

/** Works out each link's surroundings as they will be once a run has set every link up. */
export class PlannedLinks {
  readonly #profiles = new Map<Card, Profile>();
  readonly #parents = new Map<Card, Card | undefined>();
  readonly #controllers = new Map<Card, Card | undefined>();
  readonly #floors = new Map<Card, number>();

  constructor(
    private readonly dryRun: DryRun,
    config: Config,
  ) {
    const { cards, view } = dryRun;
    const uuidOn = (card: Card): string | undefined => entryOn(dryRun, card)?.profile.connection.uuid;
    for (const card of cards) {
      const entry = entryOn(dryRun, card);
      if (!entry) continue;
      const profile = withDefaults(entry.profile, card.facts, config);
      const controller = view.catalog.controllerName(profile);
      this.#profiles.set(card, profile);
      if (controller !== undefined)
        this.#controllers.set(
          card,
          cards.find(({ link }) => link.name === controller),
        );
      if (isStackedType(card.facts.type)) this.#parents.set(card, findParent(profile, cards, view.catalog, uuidOn));
    }
    for (const card of this.#profiles.keys()) this.#raiseBelow(card, 0);
  }

  /** The profile that the link gets, with its defaults filled in. */
  profileOf(card: Card): Profile | undefined {
    return this.#profiles.get(card);
  }

  /** The links through which this one's frames reach the wire: a stacked link's parent, or a controller's ports. */
  below(card: Card): Card[] {
    const parent = this.#parents.get(card);
    return parent
      ? [parent]
      : [...this.#controllers].flatMap(([port, controller]) => (controller === card ? port : []));
  }

  differencesOf(card: Card): LinkDifference[] {
    const { link } = card;
    const profile = this.profileOf(card);
    const present = controllerNameOf(this.dryRun.cards.find((other) => other.link.index === link.controller)?.link);
    // A link with no profile changes only to carry a link on top of it.
    const isParent =
      card.managed.managed &&
      ([...this.#parents.values()].includes(card) ||
        [...this.#profiles.values()].flatMap(lowerLinksOf).includes(link.name));
    const desired = profile
      ? desiredLink(profile, link, this.#surroundings(card, 0))
      : { mac: undefined, controller: present, up: isParent };
    return linkDifferences(link, present, { ...desired, mtu: this.#changedMtu(card, 0) });
  }

  #raiseBelow(card: Card, depth: number): void {
    const needed = mtuNeededBelow(this.profileOf(card), this.#floors.get(card) ?? 0);
    if (depth > MAX_DEPTH || needed === 0 || !(card.facts.type === 'bridge' || this.#parents.has(card))) return;
    for (const lower of this.below(card).filter(({ managed }) => managed.managed)) {
      this.#floors.set(lower, Math.max(needed, this.#floors.get(lower) ?? 0));
      this.#raiseBelow(lower, depth + 1);
    }
  }

  #surroundings(card: Card, depth: number): Surroundings {
    const profile = this.profileOf(card);
    const aggregate = profile && sharesControllersMtu(profile) ? this.#controllers.get(card) : undefined;
    const finalMtu = (other: Card | undefined): number | undefined =>
      other && depth < MAX_DEPTH
        ? (this.#changedMtu(other, depth + 1) ?? this.#startingMtu(other, depth + 1))
        : undefined;
    return {
      controller: profile && this.dryRun.view.catalog.controllerName(profile),
      mtuFloor: this.#floors.get(card) ?? 0,
      parentMtu: finalMtu(this.#parents.get(card)),
      aggregateMtu: finalMtu(aggregate),
    };
  }

  /** The MTU that the link has now, or will have when it is created. */
  #startingMtu(card: Card, depth: number): number {
    const parent = depth < MAX_DEPTH ? this.#parents.get(card) : undefined;
    if (card.link.mtu || !parent) return card.link.mtu || ETHERNET_MTU;
    const original = this.#startingMtu(parent, depth + 1);
    return inheritedMtu(this.profileOf(parent), this.#changedMtu(parent, depth + 1) ?? original, original);
  }

  /** The MTU that a run sets, or that a bond or team gives its port. */
  #changedMtu(card: Card, depth: number): number | undefined {
    const around = this.#surroundings(card, depth);
    const link = { ...card.link, mtu: around.aggregateMtu ?? this.#startingMtu(card, depth) };
    return desiredMtu(this.profileOf(card), link, around) ?? around.aggregateMtu;
  }
}
