import type { Config } from '../../../src/config/config.ts';
import { withDefaults } from '../../../src/config/defaults.ts';
import type { ProfileEntry } from '../../../src/engine/api.ts';
import { Device } from '../../../src/engine/device/device.ts';
import { inheritedFromFiles } from '../../../src/engine/device/inherited.ts';
import type { Card } from '../../../src/engine/device/matching.ts';
import { type MetricRequest, Metrics } from '../../../src/engine/device/metrics.ts';
import { type Desired, desiredState, staticConfig } from '../../../src/engine/ip/desired.ts';
import { type InheritedIp, NOTHING_INHERITED } from '../../../src/engine/ip/host.ts';
import { MULTICAST } from '../../../src/engine/ip/ipv4.ts';
import { addressKey, routeSlot, ruleKey } from '../../../src/engine/ip/keys.ts';
import type { LinkDifference } from '../../../src/engine/links/desired.ts';
import { vrfTable } from '../../../src/engine/links/index.ts';
import { dials, isEnabled, methodOf, usesClat } from '../../../src/engine/profiles/predicates.ts';
import { FAMILIES, type Family, familyOf, formatPrefix, type Prefix } from '../../../src/net/ip.ts';
import { hasForeignGateway, type IpConfig, type RoutingRule } from '../../../src/net/ip-config.ts';
import { parseMac } from '../../../src/net/mac.ts';
import type { KernelRoute } from '../../../src/platform-api.ts';
import { isOvsMember } from '../../../src/profile/open-vswitch.ts';
import type { Profile } from '../../../src/profile/profile.ts';
import { spareAddress } from '../../../src/sharing/subnet.ts';
import { type DeviceReport, readReport } from '../../../src/state/report.ts';
import type { DryRun } from '../dry-run.ts';
import { type RouteShape, routeShape } from '../shapes.ts';
import { type CardChange, cardChanges } from './cards.ts';
import { type QueueChange, queueChanges } from './features.ts';
import type { PlannedSwitch, SwitchChange } from './open-vswitch.ts';

export type Change =
  | { readonly action: 'create'; readonly type: string }
  | { readonly action: 'rename'; readonly from: string }
  | { readonly action: 'dial' }
  | LinkDifference
  | CardChange
  | QueueChange
  | SwitchChange
  | { readonly action: 'add-address' | 'remove-address'; readonly address: string }
  | { readonly action: 'add-route' | 'remove-route'; readonly route: RouteShape }
  | { readonly action: 'add-rule' | 'remove-rule'; readonly family: Family; readonly priority: number };

/** These are the sources of addresses whose answer cannot be known beforehand. */
export type Learning = 'dhcp4' | 'dhcp6' | 'router' | 'link-local4' | 'nat64';

const LEARNING: Readonly<Record<string, Learning>> = {
  '4 auto': 'dhcp4',
  '4 link-local': 'link-local4',
  '6 auto': 'router',
  '6 dhcp': 'dhcp6',
};

export function learningOf(profile: Profile, family: Family): Learning | undefined {
  const key = `${family} ${methodOf(profile, family)}`;
  if (key === '4 auto' && dials(profile)) return undefined;
  return key === '4 manual' && usesClat(profile) && !profile.ipv4?.addresses?.length ? 'nat64' : LEARNING[key];
}

/** All that the link would ask the network for, whether or not it would wait for it. */
export function learningsOf(profile: Profile): Learning[] {
  const own = FAMILIES.flatMap((family) => learningOf(profile, family) ?? []);
  return usesClat(profile) && !own.includes('nat64') ? [...own, 'nat64'] : own;
}

const missingFrom = <T>(items: readonly T[], others: readonly T[], key: (item: T) => string): T[] => {
  const keys = new Set(others.map(key));
  return items.filter((item) => !keys.has(key(item)));
};

/** Leaves out what IPCP gave, which comes and goes with the session. */
function withoutNegotiated(report: DeviceReport): DeviceReport {
  const { ipv4 } = report;
  const given = ipv4?.addresses.find(({ origin }) => origin === 'ppp');
  if (!ipv4 || !given) return report;
  const isGiven = ({ destination, gateway }: KernelRoute): boolean =>
    (destination.length === 0 ? gateway : destination.address) === given.peer;
  const addresses = ipv4.addresses.filter((address) => address !== given);
  return { ...report, ipv4: { ...ipv4, addresses, routes: ipv4.routes.filter((route) => !isGiven(route)) } };
}

/** Compares what profiles ask for with the kernel. */
export class Comparison {
  readonly #dryRun: DryRun;
  readonly #metrics: Metrics;
  readonly #switch: PlannedSwitch | undefined;
  /** The addresses that have been picked for shared links. */
  readonly #picked: Prefix[] = [];
  readonly #earlier: ReadonlyMap<number, DeviceReport>;

  constructor(dryRun: DryRun, config: Config, plannedSwitch?: PlannedSwitch) {
    const { hints, platform } = dryRun.view.context;
    this.#dryRun = dryRun;
    this.#switch = plannedSwitch;
    this.#metrics = new Metrics(hints);
    this.#earlier = new Map(readReport(platform.files)?.devices.map((device) => [device.index, device]));
    for (const { link, saved } of dryRun.cards.filter((card) => card instanceof Device)) {
      if (saved.metric && saved.uuid !== undefined) this.#metrics.restore(link.index, saved.metric, saved.uuid);
    }
    const request = ([{ link, facts }, entry]: [Card, ProfileEntry]): MetricRequest => ({
      index: link.index,
      facts,
      entry,
      profile: withDefaults(entry.profile, facts, config),
    });
    // Only one of the cards that contend for a profile will have it, so they share the metric of the first.
    const firsts = [...dryRun.contenders].filter(([card]) => this.#metricHolder(card) === card);
    this.#metrics.assign([...dryRun.winners, ...firsts].map(request));
  }

  /** Lists a link's changes. A link with no profile may still be renamed, or be set up as a parent. */
  async changesOf(card: Card, profile: Profile | undefined, differences: LinkDifference[]): Promise<Change[]> {
    const { view } = this.#dryRun;
    const { name: from } = view.context.platform.kernel.links.get(card.link.index) ?? {};
    const changes: Change[] = [];
    if (from === undefined) changes.push({ action: 'create', type: card.facts.type });
    else if (from !== card.link.name) changes.push({ action: 'rename', from });
    // A random or stable MAC address was made when the link got the profile that it has now.
    const isMade = (change: LinkDifference): boolean =>
      change.action === 'set-mac' &&
      !parseMac(change.to) &&
      profile !== undefined &&
      this.#hasNow(card.link.index, profile);
    changes.push(...(await cardChanges(view.context.platform, card, profile)));
    changes.push(...differences.filter((change) => !isMade(change)));
    if (!profile) return changes;
    if (isOvsMember(profile)) changes.unshift(...((await this.#switch?.changesOf(profile, card.link.name)) ?? []));
    changes.push(...(await queueChanges(view.context.platform, card, profile)));
    const { uuid } = profile.connection;
    const earlier = this.#earlier.get(card.link.index);
    const session = dials(profile) ? this.#sessionOf(card, profile) : undefined;
    if (dials(profile) && !session) changes.push({ action: 'dial' });
    const target = session ?? card;
    const inherited =
      target instanceof Device && inheritedFromFiles(view, target, uuid, earlier && withoutNegotiated(earlier));
    const ipChanges: Change[][] = [];
    for (const family of FAMILIES) {
      const desired = this.#desired(card, profile, family);
      const learns = learningOf(profile, family);
      ipChanges.push(
        await this.#ipChanges(
          target,
          family,
          desired,
          inherited ? inherited[family] : NOTHING_INHERITED,
          learns,
          profile !== undefined && usesClat(profile),
        ),
      );
    }
    return [changes, ...ipChanges].flat();
  }

  #hasNow(index: number, { connection }: Profile): boolean {
    return this.#earlier.get(index)?.profile.uuid === connection.uuid;
  }

  /** The PPP link of the profile's session, if one is up. */
  #sessionOf({ link }: Card, profile: Profile): Card | undefined {
    const name = this.#hasNow(link.index, profile) && (this.#earlier.get(link.index)?.ipInterface ?? link.name);
    return this.#dryRun.cards.find((card) => card.link.name === name && card.link.kind === 'ppp');
  }

  #metricHolder(card: Card): Card {
    const { contenders } = this.#dryRun;
    return [...contenders].find(([, entry]) => entry === contenders.get(card))?.[0] ?? card;
  }

  #ownConfig({ link }: Card, profile: Profile, family: Family): IpConfig {
    const config = staticConfig(profile, family);
    if (family === 6 || methodOf(profile, 4) !== 'shared' || config.addresses.length > 0) return config;
    const { kernel } = this.#dryRun.view.context.platform;
    const others = [...kernel.links.keys()].flatMap((index) => (index === link.index ? [] : kernel.addresses(index)));
    const taken = [...others.filter(({ address }) => familyOf(address) === 4), ...this.#picked];
    const addresses = [spareAddress(kernel.addresses(link.index), taken) ?? []].flat();
    this.#picked.push(...addresses);
    return { ...config, addresses };
  }

  #desired(card: Card, profile: Profile, family: Family): Desired {
    const { catalog } = this.#dryRun.view;
    const { 'route-metric': own = -1, 'route-table': table } = profile[`ipv${family}`] ?? {};
    const sources = isEnabled(profile, family)
      ? [{ origin: 'static', config: this.#ownConfig(card, profile, family) } as const]
      : [];
    return desiredState(profile, family, sources, {
      index: card.link.index,
      metric: own < 0 ? (this.#metrics.of(this.#metricHolder(card).link.index)?.effective ?? 0) : own,
      table: table || vrfTable(catalog.controllerOf(profile)?.profile ?? profile),
    });
  }

  /** As in a run, only what an earlier run left is removed. What DHCP or a router gave stays until they answer. */
  async #ipChanges(
    card: Card,
    family: Family,
    desired: Desired,
    inherited: InheritedIp,
    learns: Learning | undefined,
    keepsClat: boolean,
  ): Promise<Change[]> {
    const { kernel } = this.#dryRun.view.context.platform;
    const { index } = card.link;
    const addresses = card instanceof Device ? kernel.addresses(index) : [];
    const routes = card instanceof Device ? await kernel.routes(family, ['kernel', 'static', 'dhcp', 'ra'], index) : [];
    const mayReturn = ({ origin }: InheritedIp['addresses'][number]): boolean =>
      origin === 'clat' ? keepsClat : origin === 'link-local' || (learns !== undefined && origin !== 'static');
    const [kept, leftBehind] = [
      inherited.addresses.filter(mayReturn),
      inherited.addresses.filter((own) => !mayReturn(own)),
    ];
    const isLearnt = (route: KernelRoute): boolean => {
      const { protocol, destination, attributes } = route;
      if (hasForeignGateway(route)) return keepsClat;
      if (learns === 'link-local4' && formatPrefix(destination) === formatPrefix(MULTICAST)) return true;
      if (protocol === 'kernel') return kept.some(({ address }) => address === attributes?.src);
      return learns !== undefined && protocol !== 'static';
    };
    const gone = missingFrom(leftBehind, addresses, addressKey);
    const goneRoutes = missingFrom(inherited.routes, routes, routeSlot);
    const stale = {
      addresses: inherited.carriesRoot ? [] : missingFrom(leftBehind, [...desired.addresses, ...gone], addressKey),
      routes: missingFrom(inherited.routes, [...desired.routes, ...goneRoutes], routeSlot).filter(
        (own) => !isLearnt(own),
      ),
    };
    const rule = (action: 'add-rule' | 'remove-rule', { priority }: RoutingRule): Change => ({
      action,
      family,
      priority,
    });
    return [
      ...missingFrom<{ address: string; length: number }>(desired.addresses, addresses, addressKey).map(
        (address): Change => ({ action: 'add-address', address: formatPrefix(address) }),
      ),
      ...stale.addresses.map((address): Change => ({ action: 'remove-address', address: formatPrefix(address) })),
      // Routes with no device, such as black holes, are not among the link's.
      ...missingFrom(
        desired.routes,
        [...routes, ...inherited.routes.filter(({ attributes }) => attributes?.type)],
        routeSlot,
      ).map((route): Change => ({ action: 'add-route', route: routeShape(route) })),
      ...stale.routes.map((route): Change => ({ action: 'remove-route', route: routeShape(route) })),
      ...missingFrom(desired.rules, inherited.rules, ruleKey).map((added) => rule('add-rule', added)),
      ...missingFrom(inherited.rules, desired.rules, ruleKey).map((removed) => rule('remove-rule', removed)),
    ];
  }
}
