// Puts profiles in the form that kernel arguments have: each on a link with a name, which stands on other links.
import { UsageError } from '../../src/base/errors.ts';
import { nearest, printable } from '../../src/base/text.ts';
import type { ProfileEntry } from '../../src/engine/api.ts';
import { parentOf, virtualName } from '../../src/engine/links/index.ts';
import { Catalog } from '../../src/engine/profiles/catalog.ts';
import { hardwareAddressOf, isAutomatic } from '../../src/engine/profiles/predicates.ts';
import type { Profile } from '../../src/profile/profile.ts';
import type { DeviceReport } from '../../src/state/report.ts';

export interface NamedLink {
  /** A card's MAC address, with hyphens, where the profile knows the card only by that. Empty for any card. */
  readonly name: string;
  readonly profile: Profile;
  readonly parent?: string;
  readonly controller?: string;
  /** What the last run put on it with this profile, which tells the routes that it learnt. */
  readonly report?: DeviceReport;
}

/** A profile, and the device that a run would give it if there is one. */
export type Placed = readonly [entry: ProfileEntry, device?: string];

const hyphenated = (mac: string | undefined): string | undefined => mac?.replaceAll(':', '-');

/** The links, with their parents, controllers and ports. A controller brings all its ports. */
export function withDependencies(links: readonly NamedLink[], all: readonly NamedLink[]): NamedLink[] {
  const needed = new Set(links);
  // A set's iterator also visits what is added on the way.
  for (const { name, parent, controller } of needed) {
    for (const other of all) {
      const isTaken = [...needed].some((each) => each.name === other.name);
      if (!isTaken && (other.name === parent || other.name === controller || other.controller === name))
        needed.add(other);
    }
  }
  return [...needed];
}

function nameLinks(placed: readonly Placed[], catalog: Catalog, reports: readonly DeviceReport[]): NamedLink[] {
  const parentName = (profile: Profile, depth: number): string | undefined => {
    const parent = parentOf(profile);
    if (!parent || 'mac' in parent) return hyphenated(parent?.mac);
    const found = placed.find(([entry, device]) => [entry.profile.connection.uuid, device].includes(parent.reference));
    return found && depth < placed.length ? nameOf(found, depth + 1) : parent.reference;
  };
  const nameOf = ([{ profile }, device]: Placed, depth: number): string => {
    const isCard = profile.connection.type === 'ethernet' || (profile.infiniband && !profile.infiniband.parent);
    const mac = isCard ? hyphenated(hardwareAddressOf(profile)) : undefined;
    return (
      profile.connection['interface-name'] ?? mac ?? device ?? virtualName(profile, parentName(profile, depth)) ?? ''
    );
  };
  return placed.map((each) => {
    const [{ profile }, device] = each;
    return {
      name: nameOf(each, 0),
      profile,
      parent: parentName(profile, 0),
      controller: catalog.controllerName(profile),
      report: reports.find((report) => report.profile.uuid === profile.connection.uuid && report.name === device),
    };
  });
}

/** `wanted` has names, UUIDs, absolute paths or devices. Without any, the links are those that a run would configure. */
export function selectLinks(
  winners: readonly Placed[],
  stored: readonly ProfileEntry[],
  reports: readonly DeviceReport[],
  wanted: readonly string[],
): NamedLink[] {
  const catalog = new Catalog(stored);
  // Nearly every server has a card with no cable, which a boot must not wait for.
  const isIdle = ([entry, device]: Placed): boolean =>
    isAutomatic(entry) && !reports.some(({ name, state }) => name === device && state === 'activated');
  const inUse = winners.filter((each) => !isIdle(each) && each[0].profile.connection.type !== 'loopback');
  const others = [...new Set([...catalog.entries, ...stored])].filter(
    (entry) => !inUse.some(([used]) => used === entry),
  );
  const placed = [...inUse, ...others.map((entry): Placed => [entry])];
  const links = nameLinks(placed, catalog, reports);
  if (wanted.length === 0) return links.slice(0, inUse.length);

  const chosen = wanted.map((word) => {
    const byProfile = placed.findIndex(([{ profile, path }]) =>
      [profile.connection.id, profile.connection.uuid, path].includes(word),
    );
    const link = links[byProfile] ?? links.find(({ name }, at) => name === word || placed[at]?.[1] === word);
    if (link) return link;
    const match = nearest(
      word,
      links.map(({ profile }) => profile.connection.id),
    );
    const fix = match === undefined ? 'nm-configure plan lists the profiles' : `did you mean ${match}?`;
    throw new UsageError(printable(`no stored profile has the name, UUID, file or device '${word}'; ${fix}`));
  });
  const rival = chosen.find((link) => chosen.some((other) => other !== link && other.name === link.name));
  if (rival) throw new UsageError(`two of the profiles are for ${printable(rival.name || 'any card')}; name only one`);
  return withDependencies(chosen, links);
}
