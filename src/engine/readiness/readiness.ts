import type { Duration, Instant } from '../../base/time.ts';
import type { ProfileEntry } from '../api.ts';
import type { ActiveConnection } from '../device/device.ts';
import type { Network } from '../device/network.ts';
import { wantsOneNicByMac } from '../device/shared-mac.ts';
import type { Catalog } from '../profiles/catalog.ts';
import { asksForAddress, dials, isGenerated, isWifi } from '../profiles/predicates.ts';
import { problemOf } from '../progress.ts';
import { earliestAfter } from '../scheduler.ts';
import { carrierTimeOf, GRACE, graceEnd } from './grace.ts';
import { type Requirement, requirementsOf } from './requirements.ts';
import { RootProbe } from './root-probe.ts';
import { devicesFor, orphanStatus, type ProfileStatus, type Survey, statusesOf, statusOf } from './status.ts';

export interface WaitOptions {
  readonly wait: 'auto' | 'all';
  readonly timeout: Duration;
}

export interface Verdict {
  readonly ready: boolean;
  /** A line for each device that was needed and did not come up. */
  readonly problems: readonly string[];
  /** A line for each device that did not come up, but that the boot can do without. */
  readonly warnings: readonly string[];
}

/** How one requirement stands. With nothing awaited and nothing lacking, it is met. */
interface Assessment {
  readonly awaited: readonly ProfileStatus[];
  readonly lacking: readonly ProfileStatus[];
  /** These have failed or are missing, but the boot can do without them. */
  readonly spared?: readonly ProfileStatus[];
  /** The times at which the assessment may change by itself. */
  readonly deadlines?: readonly Instant[];
}

const MET: Assessment = { awaited: [], lacking: [] };

const having = (statuses: readonly ProfileStatus[], state: ProfileStatus['progress']['state']): ProfileStatus[] =>
  statuses.filter(({ progress }) => progress.state === state);
const describe = ({ name, progress }: ProfileStatus): string => `${name}: ${problemOf(progress) ?? 'is up'}`;
/** Whether it is a Wi-Fi profile that has not got as far as joining, for want of its network or its radio. */
const seeksWifi = ({ activation }: ProfileStatus): boolean =>
  activation?.provisional === true && isWifi(activation.profile);
const allOf = ({ activations }: Survey): ActiveConnection[] => [...activations.values()].flat();
const hasGateway = ({ stack }: ActiveConnection): boolean =>
  stack?.families.some(({ desired }) => desired.gateway !== undefined) ?? false;
const isUp = ({ stack, progress }: ActiveConnection): boolean =>
  Boolean(stack?.hasAddress) && progress.state === 'ready';
const lines = (statuses: readonly ProfileStatus[]): string[] => [...new Set(statuses.map(describe))];

/** Decides when the network is ready, or never will be. docs/runner.md gives the rules. */
export class Readiness {
  awaited: readonly ProfileStatus[] = [];
  readonly #probe: RootProbe;
  readonly #usableSince = new Map<ProfileEntry | undefined, Instant>();
  #requirements: { readonly catalog?: Catalog; readonly list: readonly Requirement[] } = { list: [] };

  constructor(
    private readonly network: Network,
    private readonly options: WaitOptions,
  ) {
    this.#probe = new RootProbe(network.context);
  }

  /** A line for each device that is being waited for. */
  get waitingFor(): string[] {
    return lines(this.awaited);
  }

  /** Returns the verdict, or the time to ask again at the latest. `hurry` asks for the verdict as things stand. */
  judge(survey: Survey, hurry: boolean): Verdict | Instant {
    const { catalog } = this.network;
    if (this.#requirements.catalog !== catalog) this.#requirements = { catalog, list: requirementsOf(catalog) };
    const end = this.network.context.startedAt + this.options.timeout;
    const isFinal = hurry || survey.now >= end;
    const { list } = this.#requirements;
    const statuses = list.map(({ entries }) => entries.flatMap((entry) => statusesOf(survey, entry)));
    const hasOthers = list.some(
      ({ kind }, at) => kind !== 'automatic' && statuses[at]?.some((each) => !seeksWifi(each)),
    );
    const assessments = list.map((requirement, at) =>
      this.#spareWifi(survey, this.#assess(survey, requirement, statuses[at] ?? [], hasOthers)),
    );
    // A profile that was activated by hand, and is now taken over, is no requirement. Its name servers are still due.
    const byHand = allOf(survey).filter(({ entry }) => !catalog.wanted.has(entry));
    this.awaited = [...assessments.flatMap(({ awaited }) => awaited), ...having(byHand.map(statusOf), 'waiting')];
    if (!isFinal && (this.awaited.length > 0 || this.#isRankingRoutes(survey))) {
      const ofLinks = [...statuses.flat(), ...this.awaited].map(({ deadline }) => deadline);
      const ofRules = assessments.flatMap(({ deadlines = [] }) => deadlines);
      return earliestAfter(survey.now, [end, ...ofLinks, ...ofRules, ...this.#probe.deadlines]);
    }
    this.#probe.stop();
    const problems = lines(assessments.flatMap(({ lacking }) => lacking));
    const warnings = lines(assessments.flatMap(({ spared = [] }) => spared)).filter((line) => !problems.includes(line));
    return { ready: problems.length === 0, problems, warnings };
  }

  #assess(survey: Survey, { kind, entries }: Requirement, statuses: ProfileStatus[], hasOthers: boolean): Assessment {
    const [entry] = entries;
    if (!entry) return MET;
    if (kind === 'required') return this.#required(survey, entry, statuses);
    if (kind === 'port') return this.#port(survey, entry, statuses);
    if (kind === 'firmware') return this.#firmware(survey, statuses);
    const assessment =
      kind === 'alternatives'
        ? this.#alternatives(survey, entry, statuses)
        : this.#automatic(survey, statuses, hasOthers);
    const isOpen = assessment.awaited.length + assessment.lacking.length > 0;
    return isOpen && this.#reachesEveryRootServer(survey) ? { ...MET, spared: having(statuses, 'failed') } : assessment;
  }

  /** Machines move, so an absent Wi-Fi network is no failure while another link is up. */
  #spareWifi(survey: Survey, assessment: Assessment): Assessment {
    const { lacking, spared = [] } = assessment;
    const absent = this.options.wait === 'all' ? [] : lacking.filter(seeksWifi);
    const isOtherLink = (each: ActiveConnection): boolean => isUp(each) && each.link.hardware !== 'loopback';
    if (absent.length === 0 || !allOf(survey).some(isOtherLink)) return assessment;
    return { ...assessment, lacking: lacking.filter((status) => !seeksWifi(status)), spared: [...spared, ...absent] };
  }

  /** Once every root server has answered, no card that the arguments leave unnamed can be of use to the boot. */
  #reachesEveryRootServer(survey: Survey): boolean {
    if (this.network.context.hints.rootServers.length === 0 || this.options.wait === 'all') return false;
    return this.#probe.reachesAll(allOf(survey).filter(isUp));
  }

  #automatic(survey: Survey, statuses: ProfileStatus[], hasOthers: boolean): Assessment {
    if (!hasOthers) return this.#oneOf(survey, undefined, statuses);
    const end = this.network.context.startedAt + GRACE;
    const isAwaited = ({ isAbsent, activation }: ProfileStatus): boolean =>
      this.options.wait === 'all' || (survey.now < end && (!isAbsent || !activation?.hasLink));
    return { awaited: having(statuses, 'waiting').filter(isAwaited), lacking: [], deadlines: [end] };
  }

  /** A bond or bridge with no address of its own still needs a port. */
  #required(survey: Survey, entry: ProfileEntry, statuses: ProfileStatus[]): Assessment {
    const { profile } = entry;
    // Where several cards have the profile's MAC address, one is enough.
    if (statuses.length > 1 && wantsOneNicByMac(entry) && having(statuses, 'ready').length > 0) return MET;
    const lacking = statuses.filter(({ progress }) => progress.state !== 'ready');
    const ports =
      statuses.length > 0 ? this.network.catalog.portsOf(profile).flatMap((port) => statusesOf(survey, port)) : [];
    // Where the controller has no port, the ports' own lines say why.
    const portless = ports.some(({ activation }) => activation?.hasLink) ? [] : ports;
    const needsPorts = lacking.length > 0 || !asksForAddress(profile);
    return { awaited: having(statuses, 'waiting'), lacking: [...lacking, ...(needsPorts ? portless : [])] };
  }

  /** One dead port holds nothing up. A missing one is waited for only while its controller is not up. */
  #port(survey: Survey, entry: ProfileEntry, statuses: ProfileStatus[]): Assessment {
    const { profile } = entry;
    const controller = this.network.catalog.controllerOf(profile);
    const siblings = controller ? this.network.catalog.portsOf(controller.profile) : [];
    const needsCarrier = controller && asksForAddress(controller.profile);
    const serves = (port: ActiveConnection): boolean => port.hasLink && (!needsCarrier || port.link.carrier);
    const hasController = controller !== undefined && survey.activations.has(controller.profile.connection.uuid);
    const isServed = siblings.some((port) => survey.activations.get(port.profile.connection.uuid)?.some(serves));
    const isNeeded = this.options.wait === 'all' || (hasController && !isServed);
    const awaited = having(statuses, 'waiting').filter(({ activation }) => activation || isNeeded);
    const spared = hasController
      ? statuses.filter(({ progress }) => progress.state !== 'ready')
      : orphanStatus(survey, entry);
    return { awaited, lacking: [], spared };
  }

  #firmware({ now }: Survey, all: ProfileStatus[]): Assessment {
    // A VLAN's parent has no address, so it is not a path to the root file system by itself.
    const paths = all.filter(({ activation }) => !activation || asksForAddress(activation.profile));
    const others = all.filter((status) => !paths.includes(status));
    const rest = paths.filter(({ progress }) => progress.state !== 'ready');
    const [up] = having(paths, 'ready');
    if (!up) return { awaited: having(all, 'waiting'), lacking: paths.length > 0 ? rest : having(others, 'failed') };
    const patience = this.options.wait === 'auto' ? (up.activation?.carrierTimeout ?? 0) : Infinity;
    const end = this.network.context.startedAt + patience;
    return { awaited: now >= end ? [] : having(all, 'waiting'), lacking: [], spared: rest, deadlines: [end] };
  }

  #alternatives(survey: Survey, entry: ProfileEntry, own: ProfileStatus[]): Assessment {
    const taken = devicesFor(this.network, entry).flatMap(({ current }) =>
      current && current.entry !== entry && current.uuid !== entry.profile.connection.uuid ? current : [],
    );
    if (own.length === 0) return MET;
    // A card that a stored profile has won does the job in this one's stead.
    const standIns = taken.filter((other) => !isGenerated(other.entry) && asksForAddress(other.profile));
    // So do Wi-Fi and PPPoE for `ip=dhcp` and `rd.neednet`, but a root file system would not outlive their programs.
    const mayUseOthers = isGenerated(entry) && !this.network.context.hints.networkRoot;
    const others = mayUseOthers ? allOf(survey).filter(({ profile }) => isWifi(profile) || dials(profile)) : [];
    standIns.push(...others.filter(({ profile, phase }) => phase === 'activated' && asksForAddress(profile)));
    const assessment = this.#oneOf(survey, entry, [...own, ...standIns.map(statusOf)]);
    // If other profiles have taken the other cards, a card with no cable is no failure.
    const isExcused = taken.length > 0 && own.every(({ isAbsent }) => isAbsent);
    return isExcused ? { ...assessment, lacking: [] } : assessment;
  }

  #oneOf({ now }: Survey, key: ProfileEntry | undefined, statuses: ProfileStatus[]): Assessment {
    const [up, undecided] = [having(statuses, 'ready'), having(statuses, 'waiting')];
    if (up.length === 0) return { awaited: undecided, lacking: statuses };
    if (undecided.length === 0) return MET;
    const usable = up.flatMap(({ activation }) => (activation && this.#isUsable(activation) ? activation : []));
    if (usable.length === 0 || this.options.wait === 'all') return { awaited: undecided, lacking: [] };
    const since = this.#usableSince.get(key) ?? now;
    this.#usableSince.set(key, since);
    const carrierTime = Math.max(...usable.map(carrierTimeOf));
    const endOf = ({ activation }: ProfileStatus): Instant => graceEnd(activation, since, carrierTime);
    return { awaited: undecided.filter((status) => now < endOf(status)), lacking: [], deadlines: undecided.map(endOf) };
  }

  #isUsable(activation: ActiveConnection): boolean {
    const { hints } = this.network.context;
    const { stack, profile } = activation;
    if (!asksForAddress(profile)) return true;
    if (!stack?.hasAddress) return false;
    if (hints.rootServers.length > 0) return this.#probe.reach(activation) === 'open';
    if (hints.rootFromDhcp) return Boolean(stack.ipv4.lease?.rootPath ?? stack.ipv6.leaseOptions?.dhcp6_bootfile_url);
    return hasGateway(activation);
  }

  /**
   * The default route that leads to the root has to win, also over links that get theirs only after the verdict.
   * The result is true while that is still being arranged.
   */
  #isRankingRoutes(survey: Survey): boolean {
    const { metrics } = this.network;
    const { hints, behavior } = this.network.context;
    const hasRoot = hints.networkRoot || hints.rootServers.length > 0;
    if (!hasRoot || hints.bootDevice !== undefined || !behavior.prefersRouteToRoot) return false;
    const metricOf = ({ device }: ActiveConnection): number =>
      metrics.of(device?.link.index ?? 0)?.effective ?? Infinity;
    const ranked = allOf(survey)
      .filter((activation) => metricOf(activation) < Infinity)
      .sort((a, b) => metricOf(a) - metricOf(b));
    const routers = ranked.filter(hasGateway);
    const best = this.#bestRouteToRoot(routers);
    if (best === 'unknown') return true;
    // A link that an earlier run configured is not new, though this run may not have confirmed its addresses yet.
    const mayComeLater = (other: ActiveConnection): boolean =>
      !other.stack?.hasAddress && other.inherited(4).routes.length === 0;
    const rivals = ranked
      .filter((other) => other !== best && (routers.includes(other) || mayComeLater(other)))
      .map(({ link }) => link.index);
    if (!best || !metrics.promote(best.link.index, rivals)) return false;
    for (const run of best.stack?.families ?? []) run.invalidate();
    return true;
  }

  /** `routers` are the links with a default route, best first. Where no answer decides, the first stays first. */
  #bestRouteToRoot(routers: readonly ActiveConnection[]): ActiveConnection | 'unknown' | undefined {
    if (routers.length < 2 || this.network.context.hints.rootServers.length === 0) return routers[0];
    const reach = routers.map((router) => this.#probe.reach(router));
    const first = reach.findIndex((each) => each !== 'silent');
    return reach[first] === 'untried' ? 'unknown' : routers[Math.max(first, 0)];
  }
}
