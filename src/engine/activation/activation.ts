import { messageOf } from '../../base/errors.ts';
import type { Duration, Instant } from '../../base/time.ts';
import { withDefaults } from '../../config/defaults.ts';
import { deviceSettings } from '../../config/devices.ts';
import type { DeviceAction } from '../../dispatcher/event.ts';
import { FAMILIES, type Family } from '../../net/ip.ts';
import type { DeviceFacts, Link } from '../../net/link.ts';
import type { Profile } from '../../profile/profile.ts';
import type { ActivationView, IpView, ProfileEntry, StateReason } from '../api.ts';
import type { Context } from '../context.ts';
import { type Device, plannedFacts } from '../device/device.ts';
import { inherit } from '../device/inherited.ts';
import { controllerDevice, type Network } from '../device/network.ts';
import { routeMetricOf } from '../device/route-metric.ts';
import type { Subject } from '../identity/index.ts';
import { type InheritedIp, type IpHost, NOTHING_INHERITED } from '../ip/host.ts';
import { IpStack } from '../ip/stack.ts';
import * as links from '../links/index.ts';
import { asksForAddress, autoconnects, isGenerated, isPort } from '../profiles/predicates.ts';
import { failed, type Progress, problemOf, READY, waiting, waitingUnless } from '../progress.ts';
import { CarrierWatch } from './carrier-watch.ts';
import { LinkKeeper } from './link-keeper.ts';
import { obtainLink } from './link-setup.ts';
import { PeerLookup } from './peer-lookup.ts';
import { Ended, Waiter } from './waiter.ts';

export type Step = 'link' | 'carrier' | 'ip' | 'pre-up' | 'activated';

export interface Ending {
  readonly reason: StateReason;
  readonly problem?: string;
  /** The profile that takes the device next. It keeps what it has in common with this one. */
  readonly keep?: 'addresses' | 'link-and-addresses';
  readonly deleteLink?: boolean;
}

/** The endings that somebody asked for, which clear the link of other programs' addresses and routes too. */
const REQUESTED: readonly StateReason[] = ['user-requested', 'connection-removed', 'sleeping'];

let lastId = 0;

/** One profile on one device: goes through the steps, and takes it all down again. */
export class Activation implements ActivationView, IpHost {
  readonly id = ++lastId;
  readonly context: Context;
  readonly manual: boolean;
  entry: ProfileEntry;
  profile: Profile;
  effective: Profile;
  device: Device | undefined;
  stack: IpStack | undefined;
  step: Step = 'link';
  readonly timings: { step: Step; took: Duration }[] = [];
  /** An automatic activation is invisible until its link has carrier, and another profile may still replace it. */
  provisional: boolean;
  ending: Ending | undefined;
  readonly carrier: CarrierWatch;
  readonly linkKeeper: LinkKeeper;
  readonly lookups: PeerLookup;
  readonly #network: Network;
  readonly #plannedName: string;
  #stepSince: Instant;
  readonly #waiter: Waiter;
  #running: Promise<void> = Promise.resolve();
  #ended: Promise<void> | undefined;
  #isOver = false;
  #isDelayed = false;
  #error: string | undefined;
  /** Where it was stuck as the process left: closed clients can no longer tell. */
  #lastProblem: string | undefined;
  #inherited: Readonly<Record<Family, InheritedIp>> | undefined;
  readonly #changedLeases = new Set<Family>();

  constructor(network: Network, entry: ProfileEntry, profile: Profile, place: Device | string, manual: boolean) {
    this.#network = network;
    this.context = network.context;
    this.#waiter = new Waiter(this.context.wake);
    this.carrier = new CarrierWatch(network, this);
    this.linkKeeper = new LinkKeeper(network, this, this.#waiter);
    this.lookups = new PeerLookup(network, this, this.#waiter);
    this.entry = entry;
    this.profile = profile;
    this.manual = manual;
    this.device = typeof place === 'string' ? undefined : place;
    this.#plannedName = typeof place === 'string' ? place : place.link.name;
    this.effective = withDefaults(profile, this.#facts, this.context.config);
    const { type } = profile.connection;
    this.provisional = !manual && links.needsCarrier(type) && !links.isControllerType(type);
    this.#stepSince = this.#now;
  }

  get uuid(): string {
    return this.profile.connection.uuid;
  }

  get name(): string {
    return this.device?.link.name ?? this.#plannedName;
  }

  get link(): Link {
    if (!this.device) throw new Error(`${this.name} does not exist yet`);
    return this.device.link;
  }

  get subject(): Subject {
    return { profile: this.effective, link: this.link, permanentMac: this.device?.facts.mac };
  }

  get state(): ActivationView['state'] {
    if (this.ending) return this.#isOver ? 'deactivated' : 'deactivating';
    return this.step === 'activated' ? 'activated' : 'activating';
  }

  get reason(): StateReason {
    return this.ending?.reason ?? 'none';
  }

  get problem(): string | undefined {
    return this.ending ? this.ending.problem : (this.#lastProblem ?? problemOf(this.progress));
  }

  /** The problem, where it keeps the profile from what it asks for. A link with no addresses needs no carrier. */
  get shortfall(): string | undefined {
    return this.hasLink && !this.fault && !asksForAddress(this.profile) && !isPort(this.profile)
      ? undefined
      : this.problem;
  }

  get controller(): Activation | undefined {
    return isPort(this.profile) ? controllerDevice(this.#network, this.profile)?.current : undefined;
  }

  get hasMeteredLease(): boolean {
    return this.stack?.ipv4.lease?.metered ?? false;
  }

  get vrfTable(): number | undefined {
    return links.vrfTable(this.controller?.effective ?? this.effective);
  }

  get mayCarryRoot(): boolean {
    return this.context.hints.networkRoot && (isGenerated(this.entry) || this.device?.saved.uuid !== undefined);
  }

  /** Its link exists, is set up and is attached. */
  get hasLink(): boolean {
    return this.step !== 'link' && !this.ending;
  }

  get isUnderWay(): boolean {
    return !this.ending && this.#error === undefined;
  }

  get carrierTimeout(): Duration {
    return (this.device?.settings ?? deviceSettings(this.context.config, this.#facts)).carrierWaitTimeout;
  }

  /** A failure that time or carrier will not mend by themselves. */
  get fault(): Progress | undefined {
    const error = this.#error;
    if (error !== undefined) return failed(() => error);
    const progress = this.stack?.started ? this.stack.progress : undefined;
    return progress?.state === 'failed' ? progress : undefined;
  }

  get progress(): Progress {
    const { fault, stack, device } = this;
    if (this.ending) return waiting(() => 'is being taken down');
    if (fault) return fault;
    if (this.step === 'link' || !device || !stack) {
      const lacks = this.#waiter.lacks;
      const overdue = lacks !== undefined && this.context.passed(this.#stepSince + this.carrierTimeout);
      return waitingUnless(overdue, lacks ?? (() => 'is being set up'));
    }
    const { pending } = this.lookups;
    if (pending) return waiting(() => pending);
    const carrier = this.carrier.progress;
    if (carrier.state !== 'ready') return carrier;
    if (this.step === 'pre-up')
      return waiting(() => `waits for its ${this.#isDelayed ? 'wait-activation-delay' : 'pre-up dispatcher scripts'}`);
    const progress = stack.started ? stack.progress : READY;
    if (progress.state !== 'ready') return progress;
    const isDone = this.step === 'activated' && this.linkKeeper.isIdle && stack.settled;
    return isDone ? READY : waiting(() => 'is finishing its addresses');
  }

  ip(family: Family): IpView | undefined {
    const run = this.stack?.family(family);
    return run?.enabled && this.stack?.started ? { ...run.desired, dhcp: run.leaseOptions } : undefined;
  }

  defaultMetric(): number {
    return routeMetricOf(this.#network, this);
  }

  inherited(family: Family): InheritedIp {
    return this.#inherited?.[family] ?? NOTHING_INHERITED;
  }

  hostname(): string | undefined {
    return this.#network.ownHostname();
  }

  ipChanged(): void {
    this.#network.touch(this);
  }

  leaseChanged(family: Family): void {
    if (this.step === 'activated') this.#changedLeases.add(family);
  }

  /** `after` is the end of whatever had the device before; `notBefore` the end of a back-off. */
  start(after: Promise<void> | undefined, notBefore: Instant): void {
    this.#running = this.#run(after, notBefore).catch((error: unknown) => {
      if (!(error instanceof Ended)) this.#error = messageOf(error);
      this.context.wake();
    });
  }

  tick(): void {
    if (this.ending) return;
    const { stack } = this;
    const isBack = this.hasLink && this.carrier.follow();
    if (stack?.started) {
      // A lease is confirmed, not given up: setting the MTU that it asks for resets the carrier of many cards.
      if (isBack) for (const run of stack.families) run.carrierReturned();
      stack.tick();
      this.linkKeeper.tick();
      this.lookups.tick();
      for (const family of this.#changedLeases) {
        if (stack.family(family).applier.idle && this.#changedLeases.delete(family))
          void this.#dispatch(`dhcp${family}-change`);
      }
    }
    this.#waiter.tick();
  }

  end(ending: Ending): Promise<void> {
    this.#ended ??= this.#takeDown(ending);
    return this.#ended;
  }

  /** Stops where it is, with the network in place. */
  async leave(): Promise<void> {
    if (this.#ended) return this.#ended;
    if (this.step !== 'activated' || this.progress.state === 'failed') this.#lastProblem = this.problem;
    this.#waiter.end();
    await Promise.all(this.stack?.families.map((run) => run.leave()) ?? []);
  }

  /** The link's own properties change in place too, where they are given. */
  async reapply(entry: ProfileEntry, profile: Profile, changesLink: boolean, keepsExternal = false): Promise<void> {
    const { device, stack } = this;
    this.entry = entry;
    this.profile = profile;
    this.effective = withDefaults(profile, this.#facts, this.context.config);
    if (!device || !stack) return;
    const removable = keepsExternal ? [] : await stack.listRemovable('reapply');
    if (changesLink)
      await this.linkKeeper.setUp(links.isVirtual(profile) ? await obtainLink(this.#network, this) : device);
    else await this.linkKeeper.resetMtu(device);
    await stack.ipv6.prepare();
    if (stack.started) for (const run of stack.families) run.reconfigure();
    stack.tick();
    const isInPlace = (): boolean => !stack.started || stack.families.every((run) => run.isLocalWorkDone);
    await this.#waiter.until(isInPlace).catch(() => {});
    if (!this.ending && (await stack.removeExternal(removable))) await this.#waiter.until(isInPlace).catch(() => {});
    if (this.ending) return;
    if (this.step === 'activated') await this.lookups.again();
    void this.#dispatch('reapply');
  }

  get #now(): Instant {
    return this.context.platform.clock.now();
  }

  get #facts(): DeviceFacts {
    return this.device?.facts ?? plannedFacts(this.#plannedName, this.profile.connection.type);
  }

  async #run(after: Promise<void> | undefined, notBefore: Instant): Promise<void> {
    const network = this.#network;
    await after;
    if (this.ending) throw new Ended();
    if (notBefore > this.#now) await this.#waiter.until(() => this.context.passed(notBefore));
    const device = links.isVirtual(this.profile) ? await this.linkKeeper.obtain() : this.device;
    if (!device) throw new Error(`${this.name} does not exist`);
    this.#inherited = inherit(network, device, this.uuid);
    const stack = new IpStack(this);
    this.stack = stack;
    const removable = this.manual ? await stack.listRemovable('up') : undefined;
    await stack.ipv6.prepare();
    await this.linkKeeper.setUp(device);

    this.#enter('carrier');
    if (links.namesPeers(this.effective)) await this.lookups.first();
    // A port has no addresses to wait with, and those of an earlier profile must go.
    if (!asksForAddress(this.profile)) stack.start();
    await this.#waiter.until(() => this.carrier.allowsAddresses);

    this.provisional = false;
    this.#enter('ip');
    if (!stack.started) stack.start();
    const isReady = (): boolean => stack.progress.state === 'ready' && this.linkKeeper.isIdle;
    await this.#waiter.until(isReady);
    // A stopgap may be the only way to this machine, so it goes only once the profile works.
    if (removable && (await stack.removeExternal(removable))) await this.#waiter.until(isReady);
    if (network.hasScripts('pre-up')) {
      this.#enter('pre-up');
      await this.#waiter.untilDone(this.#dispatch('pre-up'));
    }
    const delay = this.effective.connection['wait-activation-delay'] ?? 0;
    if (delay > 0) await this.#delay(delay);
    this.#enter('activated');
    void this.#dispatch('up');
  }

  async #delay(duration: Duration): Promise<void> {
    const end = this.#now + duration;
    this.#isDelayed = true;
    if (this.step !== 'pre-up') this.#enter('pre-up');
    await this.#waiter.until(() => this.context.passed(end));
  }

  #enter(step: Step): void {
    if (this.ending) throw new Ended();
    this.timings.push({ step: this.step, took: Math.round(this.#now - this.#stepSince) });
    this.step = step;
    this.#stepSince = this.#now;
    this.#network.stateChanged(this);
  }

  async #dispatch(action: DeviceAction): Promise<void> {
    const { dispatch } = this.#network;
    if (!dispatch || !this.#network.hasScripts(action)) return;
    // Scripts may read the state files, or resolve names.
    this.#network.touch(this, true);
    const [ip4, ip6] = FAMILIES.map((family) => (action === 'down' ? undefined : this.ip(family)));
    const device = { device: this.name, profile: this.profile, profileFile: this.entry.path };
    await dispatch({ action, ...device, ip4, ip6, dhcp4: ip4?.dhcp, dhcp6: ip6?.dhcp });
  }

  async #takeDown(ending: Ending): Promise<void> {
    const wasActive = this.step === 'activated';
    this.ending = ending;
    this.#waiter.end();
    this.#network.stateChanged(this);
    await this.#running;
    const isOrderly = !ending.problem && ending.reason !== 'removed' && ending.reason !== 'carrier';
    if (wasActive && isOrderly) await this.#dispatch('pre-down');
    await this.#unconfigure(ending).catch((error: unknown) => {
      if (this.#network.devices.has(this.device?.link.index ?? 0))
        this.context.log('warning', 'DEVICE', messageOf(error));
    });
    this.#isOver = true;
    this.#network.stateChanged(this);
    if (wasActive) void this.#dispatch('down');
  }

  async #removeAddresses(device: Device, stack: IpStack, reason: StateReason): Promise<void> {
    // The profile comes back with the carrier, and a floating address must not have become primary meanwhile.
    const keepsPrimary = reason === 'carrier' && autoconnects(this.profile);
    await Promise.all([stack.ipv4.stop(keepsPrimary), stack.ipv6.stop()]);
    if (stack.ipv4.applier.addresses.size > 0)
      device.inherited = { 4: stack.ipv4.applier.relinquish(), 6: NOTHING_INHERITED };
    if (REQUESTED.includes(reason) && !this.provisional) await stack.removeExternal(await stack.listRemovable('down'));
  }

  async #unconfigure({ keep, deleteLink, reason }: Ending): Promise<void> {
    const { device, stack } = this;
    if (!device) return;
    if (stack && keep) device.inherited = { 4: await stack.ipv4.stopAndKeep(), 6: await stack.ipv6.stopAndKeep() };
    else if (stack) await this.#removeAddresses(device, stack, reason);
    if (keep === 'link-and-addresses') return;
    if (stack) await this.linkKeeper.release(device);
    if (deleteLink && device.owned) await this.context.platform.kernel.deleteLink(device.link.index);
  }
}
