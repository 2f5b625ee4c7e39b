import { groupBy } from '../../base/collections.ts';
import { sortableName } from '../../base/text.ts';
import { canActivate } from '../../profile/inspect.ts';
import { compareForAutoconnect, namedLink } from '../../profile/match.ts';
import { isOvsRowOnly } from '../../profile/open-vswitch.ts';
import type { Profile } from '../../profile/profile.ts';
import type { ProfileEntry } from '../api.ts';
import { isSupportedType, isVirtual, parentOf } from '../links/index.ts';
import { autoconnects, isPort, namesDevice, noteOf, priorityOf } from './predicates.ts';

/** Between equal priorities, the profile that names its device is the more deliberate one. */
function sortedByPreference(entries: readonly ProfileEntry[]): ProfileEntry[] {
  // Every change of a profile sorts them all, so the keys are worked out once and not for each comparison.
  const keyed = entries.map((entry) => ({
    entry,
    priority: priorityOf(entry),
    isNamed: Number(namesDevice(entry.profile)),
    timestamp: entry.timestamp ?? 0,
  }));
  keyed.sort(
    (a, b) =>
      b.priority - a.priority ||
      b.isNamed - a.isNamed ||
      b.timestamp - a.timestamp ||
      compareForAutoconnect(a.entry.profile, b.entry.profile),
  );
  return keyed.map(({ entry }) => entry);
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
    this.entries = sortedByPreference(
      all.filter(
        ({ profile }) => canActivate(profile) && !isOvsRowOnly(profile) && isSupportedType(profile.connection.type),
      ),
    );
    this.virtual = this.entries.filter(({ profile }) => isVirtual(profile));
    this.#byName = groupBy(this.entries, ({ profile }) => namedLink(profile));
    this.#byController = groupBy(this.entries, ({ profile }) => profile.connection.controller);
    for (const entry of this.entries) {
      this.#ranks.set(entry, this.#ranks.size);
      this.#byUuid.set(entry.profile.connection.uuid, entry);
      if (autoconnects(entry.profile)) this.wanted.add(entry);
    }
    const want = (entry: ProfileEntry | undefined): unknown => entry && this.wanted.add(entry);
    // A set's iterator also visits what is added on the way.
    for (const { profile } of this.wanted) {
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
