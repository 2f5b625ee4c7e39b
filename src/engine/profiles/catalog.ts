import { groupBy } from '../../base/collections.ts';
import { sortableName } from '../../base/text.ts';
import { canActivate } from '../../profile/inspect.ts';
import { compareForAutoconnect, namedLink } from '../../profile/match.ts';
import { isOvsRowOnly } from '../../profile/open-vswitch.ts';
import type { Profile } from '../../profile/profile.ts';
import type { ProfileEntry } from '../api.ts';
import { isSupportedType, isVirtual, parentOf } from '../links/index.ts';
import { autoconnects, isPort, namesDevice, noteOf, priorityOf } from './predicates.ts';

/** Every change of a profile makes a new catalog of them all, so what depends on one profile alone is kept. */
interface Summary {
  readonly isUsable: boolean;
  readonly isVirtual: boolean;
  readonly autoconnects: boolean;
  /** It may bring up a controller, a parent or ports. */
  readonly needsOthers: boolean;
  /** Between equal priorities, the profile that names its device is the more deliberate one. */
  readonly precedence: number;
}

const summaries = new WeakMap<Profile, Summary>();

function summarize(entry: ProfileEntry): Summary {
  const { profile } = entry;
  const summary = {
    isUsable: canActivate(profile) && !isOvsRowOnly(profile) && isSupportedType(profile.connection.type),
    isVirtual: isVirtual(profile),
    autoconnects: autoconnects(profile),
    needsOthers: isPort(profile) || parentOf(profile) !== undefined || profile.connection['autoconnect-ports'] === 1,
    precedence: 2 * priorityOf(entry) + Number(namesDevice(profile)),
  };
  summaries.set(profile, summary);
  return summary;
}

function usableByPreference(all: readonly ProfileEntry[]): { entry: ProfileEntry; summary: Summary }[] {
  return all
    .map((entry) => ({ entry, summary: summaries.get(entry.profile) ?? summarize(entry), used: entry.timestamp ?? 0 }))
    .filter(({ summary }) => summary.isUsable)
    .sort(
      (a, b) =>
        b.summary.precedence - a.summary.precedence ||
        b.used - a.used ||
        compareForAutoconnect(a.entry.profile, b.entry.profile),
    );
}

/** Sorts ports as the kernel arguments list them, or else by name. */
function byPortOrder({ profile: a }: ProfileEntry, { profile: b }: ProfileEntry): number {
  const position = (profile: Profile): number => Number(noteOf(profile, 'port-order') ?? 0) || 0;
  const name = ({ connection }: Profile): string => sortableName(connection['interface-name'] ?? connection.id);
  return position(a) - position(b) || Number(name(a) > name(b)) - Number(name(a) < name(b));
}

/** The profiles that can be activated, most preferred first, and how they refer to each other. */
export class Catalog {
  readonly entries: readonly ProfileEntry[];
  readonly virtual: readonly ProfileEntry[];
  /** The profiles that autoconnect, and the controllers, parents and ports that they bring up with them. */
  readonly wanted = new Set<ProfileEntry>();
  readonly #byUuid = new Map<string, ProfileEntry>();
  readonly #byName: Map<string | undefined, ProfileEntry[]>;
  readonly #byController: Map<string | undefined, ProfileEntry[]>;
  readonly #ranks = new Map<ProfileEntry, number>();

  /** `all` also has the profiles that cannot be activated, which is where an Open vSwitch bridge or port is found. */
  constructor(readonly all: readonly ProfileEntry[]) {
    const usable = usableByPreference(all);
    this.entries = usable.map(({ entry }) => entry);
    this.virtual = usable.filter(({ summary }) => summary.isVirtual).map(({ entry }) => entry);
    this.#byName = groupBy(this.entries, ({ profile }) => namedLink(profile));
    this.#byController = groupBy(this.entries, ({ profile }) => profile.connection.controller);
    for (const { entry, summary } of usable) {
      this.#ranks.set(entry, this.#ranks.size);
      this.#byUuid.set(entry.profile.connection.uuid, entry);
      if (summary.autoconnects) this.wanted.add(entry);
    }
    const want = (entry: ProfileEntry | undefined): unknown => entry && this.wanted.add(entry);
    // A set's iterator also visits what is added on the way.
    for (const { profile } of this.wanted) {
      if (!summaries.get(profile)?.needsOthers) continue;
      want(this.controllerOf(profile));
      want(this.parentOf(profile));
      if (profile.connection['autoconnect-ports'] === 1) this.portsOf(profile).forEach(want);
    }
  }

  get(uuid: string): ProfileEntry | undefined {
    return this.#byUuid.get(uuid);
  }

  /** The profiles that name this link or name none, most preferred first. */
  candidatesFor(name: string): ProfileEntry[] {
    const rank = (entry: ProfileEntry): number => this.#ranks.get(entry) ?? 0;
    return [name, undefined].flatMap((key) => this.#byName.get(key) ?? []).sort((a, b) => rank(a) - rank(b));
  }

  controllerOf(profile: Profile): ProfileEntry | undefined {
    const { controller = '', 'port-type': type } = profile.connection;
    if (!isPort(profile)) return undefined;
    const named = this.#byName.get(controller)?.filter((entry) => entry.profile.connection.type === type) ?? [];
    return this.#byUuid.get(controller) ?? named.find((entry) => autoconnects(entry.profile)) ?? named[0];
  }

  controllerName(profile: Profile): string | undefined {
    const { controller } = profile.connection;
    if (!isPort(profile)) return undefined;
    return this.#byUuid.get(controller ?? '')?.profile.connection['interface-name'] ?? controller;
  }

  /** The parent's profile, which is known only if the profile refers to it by UUID. */
  parentOf(profile: Profile): ProfileEntry | undefined {
    const parent = parentOf(profile);
    return parent && 'reference' in parent ? this.#byUuid.get(parent.reference) : undefined;
  }

  portsOf({ connection }: Profile): ProfileEntry[] {
    return [connection.uuid, connection['interface-name']]
      .flatMap((reference) => this.#byController.get(reference ?? '') ?? [])
      .filter(({ profile }) => profile.connection['port-type'] === connection.type)
      .sort(byPortOrder);
  }
}
