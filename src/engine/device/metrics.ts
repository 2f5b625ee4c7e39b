import { sortableName } from '../../base/text.ts';
import { FAMILIES } from '../../net/ip.ts';
import type { DeviceFacts } from '../../net/link.ts';
import type { Profile } from '../../profile/profile.ts';
import type { BootHints } from '../../state/boot-hints.ts';
import type { DeviceState } from '../../state/device-state.ts';
import type { ProfileEntry } from '../api.ts';
import { defaultMetric, isVirtual, needsCarrier } from '../links/index.ts';
import { isAutomatic, isEnabled, methodOf, namesDevice, priorityOf } from '../profiles/predicates.ts';

type Metric = NonNullable<DeviceState['metric']>;

/** A device whose routes need a metric. */
export interface MetricRequest {
  readonly index: number;
  readonly facts: Pick<DeviceFacts, 'name' | 'mac'>;
  readonly entry: ProfileEntry;
  /** The entry's profile, with the defaults of NetworkManager.conf filled in. */
  readonly profile: Profile;
}

interface Assigned extends Metric {
  readonly uuid: string;
  /** The profile that the metric was chosen for. One from a state file has none yet. */
  readonly profile?: Profile;
  /** The metric was handed over, or the root file system may depend on it, so it is not moved for another device. */
  readonly isFixed: boolean;
}

/** This is Ethernet's metric, and so the lowest that an ordinary link has. */
const BOOT_METRIC = 100;

const enabledFamilies = (profile: Profile): (4 | 6)[] => FAMILIES.filter((family) => isEnabled(profile, family));

/** The `route-metric` of each family that is in use. It is negative where the choice is left to us. */
const ownMetrics = (profile: Profile): number[] =>
  enabledFamilies(profile).map((family) => profile[`ipv${family}`]?.['route-metric'] ?? -1);

/** A tunnel does not count: its packets may have to leave by the default route of an automatic profile. */
const mayHaveWiredGateway = (profile: Profile): boolean =>
  needsCarrier(profile.connection.type) &&
  enabledFamilies(profile).some((family) => {
    const { gateway, routes = [], 'never-default': never } = profile[`ipv${family}`] ?? {};
    const hasOwn = gateway !== undefined || routes.some(({ destination }) => destination.length === 0);
    return !never && (hasOwn || methodOf(profile, family) === 'auto');
  });

const isBootDevice = ({ facts, profile }: MetricRequest, bootDevice: string | undefined): boolean =>
  // A VLAN has the MAC address of its parent.
  bootDevice !== undefined && (facts.name === bootDevice || (facts.mac === bootDevice && !isVirtual(profile)));

/** Sorts the most deliberate profile first. Names break ties, as interface indexes follow the drivers' timing. */
function ranked(requests: readonly MetricRequest[], bootDevice: string | undefined): MetricRequest[] {
  const keyed = requests.map((request) => ({
    request,
    tier: isBootDevice(request, bootDevice) ? 0 : isAutomatic(request.entry) ? 3 : namesDevice(request.profile) ? 1 : 2,
    priority: priorityOf(request),
    name: sortableName(request.facts.name),
  }));
  keyed.sort((a, b) => a.tier - b.tier || b.priority - a.priority || (a.name < b.name ? -1 : 1));
  return keyed.map(({ request }) => request);
}

/**
 * Gives each device a route metric of its own, so that no two default routes tie. Their order follows from the profiles
 * and not from which device came up first. docs/runner.md gives the rules.
 */
export class Metrics {
  readonly #assigned = new Map<number, Assigned>();

  constructor(private readonly hints: Pick<BootHints, 'bootDevice' | 'networkRoot'>) {}

  of(index: number): Metric | undefined {
    const assigned = this.#assigned.get(index);
    return assigned && { aspired: assigned.aspired, effective: assigned.effective };
  }

  /** The device's metric, if it was chosen with this very profile in mind. */
  chosenFor(index: number, profile: Profile): number | undefined {
    const assigned = this.#assigned.get(index);
    return assigned?.profile === profile ? assigned.effective : undefined;
  }

  /** Takes a metric from a state file, so that routes stay as they are. */
  restore(index: number, metric: Metric, uuid: string): void {
    this.#assigned.set(index, { ...metric, uuid, isFixed: true });
  }

  /** Keeps every metric where it is from now on. */
  fixAll(): void {
    for (const [index, assigned] of this.#assigned) this.#assigned.set(index, { ...assigned, isFixed: true });
  }

  /** Gives each request a metric. Returns the indexes of the devices that had another, whose routes have to move. */
  assign(all: readonly MetricRequest[]): number[] {
    const { bootDevice, networkRoot } = this.hints;
    const needy = all.filter(({ profile }) => ownMetrics(profile).some((metric) => metric < 0));
    const requests = ranked(needy, bootDevice);
    const movable = this.#movable(requests);
    const taken = new Set<number>();
    /** For each type's default metric, the highest metric that the next device of that type has to stay behind. */
    const floors = new Map<number, number>();
    const raiseFloor = (aspired: number, metric: number): void =>
      void floors.set(aspired, Math.max(metric, floors.get(aspired) ?? 0));
    for (const [index, { aspired, effective, isFixed }] of this.#assigned) {
      if (movable.has(index)) continue;
      taken.add(effective);
      if (isFixed && networkRoot) raiseFloor(aspired, effective);
    }
    const explicit = all.flatMap(({ index, profile }) =>
      ownMetrics(profile).flatMap((metric) => (metric < 0 ? [] : { index, metric })),
    );
    const isTaken = (metric: number, own: number): boolean =>
      taken.has(metric) || explicit.some((other) => other.metric === metric && other.index !== own);

    const moved: number[] = [];
    let lastWithGateway = 0;
    for (const [rank, request] of requests.entries()) {
      const { index, entry, profile } = request;
      const { type, uuid } = profile.connection;
      const aspired = defaultMetric(type);
      const before = this.#assigned.get(index);
      let effective = before?.effective ?? aspired;
      if (movable.has(index) && rank === 0 && isBootDevice(request, bootDevice)) {
        effective = Math.min(aspired, BOOT_METRIC);
        while (isTaken(effective, index) && effective > 1) effective--;
      } else if (movable.has(index)) {
        const floor = Math.max(aspired - 1, floors.get(aspired) ?? 0, isAutomatic(entry) ? lastWithGateway : 0);
        // A metric that is still in order stays, even if a lower one has come free.
        effective = Math.max(floor + 1, before?.uuid === uuid && before.aspired === aspired ? before.effective : 0);
        while (isTaken(effective, index) || (bootDevice !== undefined && effective === BOOT_METRIC)) effective++;
      }
      taken.add(effective);
      if (movable.has(index)) raiseFloor(aspired, effective);
      if (!isAutomatic(entry) && mayHaveWiredGateway(profile)) lastWithGateway = Math.max(lastWithGateway, effective);
      this.#assigned.set(index, { aspired, effective, uuid, profile, isFixed: !movable.has(index) });
      if (before && before.effective !== effective) moved.push(index);
    }
    return moved;
  }

  /** Gives the device a lower metric than its rivals, for good. Returns false if it is first already. */
  promote(index: number, rivals: readonly number[]): boolean {
    const assigned = this.#assigned.get(index);
    const best = Math.min(...rivals.map((rival) => this.#assigned.get(rival)?.effective ?? Infinity));
    if (!assigned || assigned.effective < best) return false;
    const taken = new Set(Array.from(this.#assigned.values(), ({ effective }) => effective));
    let effective = best - 1;
    while (taken.has(effective)) effective--;
    if (effective < 1) return false;
    this.#assigned.set(index, { ...assigned, effective, isFixed: true });
    return true;
  }

  release(index: number): void {
    this.#assigned.delete(index);
  }

  /** The indexes of the devices whose metrics are open to choice. */
  #movable(requests: readonly MetricRequest[]): Set<number> {
    // Otherwise a restart of the daemon would put an automatic profile ahead of all those that are added later.
    const hasNewGateway = requests.some(
      ({ index, entry, profile }) =>
        !isAutomatic(entry) &&
        this.#assigned.get(index)?.uuid !== profile.connection.uuid &&
        mayHaveWiredGateway(profile),
    );
    const isMovable = (request: MetricRequest): boolean => {
      const assigned = this.#assigned.get(request.index);
      if (!assigned?.isFixed || assigned.aspired !== defaultMetric(request.profile.connection.type)) return true;
      if (isBootDevice(request, this.hints.bootDevice)) return assigned.effective > BOOT_METRIC;
      return hasNewGateway && isAutomatic(request.entry);
    };
    return new Set(requests.filter(isMovable).map(({ index }) => index));
  }
}
