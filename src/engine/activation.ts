import { messageOf } from '../base/errors.ts';
import { type Duration, type Instant, seconds } from '../base/time.ts';
import { withDefaults } from '../config/defaults.ts';
import { deviceSettings } from '../config/devices.ts';
import type { DeviceAction } from '../dispatcher/event.ts';
import { FAMILIES, type Family } from '../net/ip.ts';
import type { DeviceFacts, Link } from '../net/link.ts';
import type { Profile } from '../profile/profile.ts';
import type { ActivationView, IpView, ProfileEntry, StateReason } from './api.ts';
import { explainObstacle, obstacleOf, patienceWith } from './carrier.ts';
import type { Context } from './context.ts';
import { type Device, plannedFacts } from './device.ts';
import type { Subject } from './identity/index.ts';
import { type IpHost, type Legacy, NO_LEGACY } from './ip/host.ts';
import { IpStack } from './ip/stack.ts';
import { inherit } from './legacy.ts';
import { join, linkContext, obtainLink, readyController, releaseLink } from './link-setup.ts';
import * as links from './links/index.ts';
import { setMtu } from './mtu.ts';
import { controllerDevice, type Network, parentDevice } from './network.ts';
import { failed, type Progress, problemOf, READY, waiting, waitingUnless } from './progress.ts';
import { asksForAddress, isPort } from './traits.ts';

const STEPS = ['link', 'carrier', 'ip', 'pre-up', 'activated'] as const;
export type Step = (typeof STEPS)[number];

/** Thrown into the steps that are left when an activation ends. */
class Ended extends Error {}

export interface Ending {
  readonly reason: StateReason;
  readonly problem?: string;
  /** The profile that takes the device next. It keeps what it has in common with this one. */
  readonly keep?: 'addresses' | 'link-and-addresses';
  readonly deleteLink?: boolean;
}

const IP6_MIN_MTU = 1280;
const FINISH_RETRY = seconds(10);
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
  dormant: boolean;
  ending: Ending | undefined;
  /** Since when frames have not reached the wire. */
  blockedSince: Instant | undefined;
  hadCarrier = false;
  readonly #network: Network;
  readonly #plannedName: string;
  #stepSince: Instant;
  #waiter: { isMet(): boolean; resolve(): void; reject(error: Error): void; lacks?: () => string } | undefined;
  #running: Promise<void> = Promise.resolve();
  #ended: Promise<void> | undefined;
  #isOver = false;
  #error: string | undefined;
  #legacy: Readonly<Record<Family, Legacy>> | undefined;
  #mtu: { asked?: number; original?: number } = {};
  #busy = 0;
  #finishAt: Instant = Infinity;
  readonly #changedLeases = new Set<Family>();

  constructor(network: Network, entry: ProfileEntry, profile: Profile, place: Device | string, manual: boolean) {
    this.#network = network;
    this.context = network.context;
    this.entry = entry;
    this.profile = profile;
    this.manual = manual;
    this.device = typeof place === 'string' ? undefined : place;
    this.#plannedName = typeof place === 'string' ? place : place.link.name;
    this.effective = withDefaults(profile, this.#facts, this.context.config);
    const { type } = profile.connection;
    this.dormant = !manual && links.needsCarrier(type) && !links.isControllerType(type);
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
    return this.ending ? this.ending.problem : problemOf(this.progress);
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

  get vrfTable(): number | undefined {
    return links.vrfTable(this.controller?.effective ?? this.effective);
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
    if (fault) return fault;
    if (this.ending) return waiting(() => 'is being taken down');
    if (this.step === 'link' || !device || !stack) {
      const lacks = this.#waiter?.lacks;
      const overdue = lacks !== undefined && this.context.passed(this.#stepSince + this.carrierTimeout);
      return waitingUnless(overdue, lacks ?? (() => 'is being set up'));
    }
    const obstacle = this.#needsPath ? obstacleOf(this.#network, device) : undefined;
    if (obstacle) {
      const since = this.blockedSince ?? this.#now;
      const overdue = this.context.passed(since + patienceWith(this.#network, obstacle, this.carrierTimeout));
      return waitingUnless(overdue, () => explainObstacle(this.#network, device, obstacle, this.#now - since));
    }
    if (this.step === 'pre-up') return waiting(() => 'waits for its pre-up dispatcher scripts');
    const progress = stack.started ? stack.progress : READY;
    if (progress.state !== 'ready') return progress;
    const isDone = this.step === 'activated' && this.#busy === 0 && stack.settled;
    return isDone ? READY : waiting(() => 'is finishing its addresses');
  }

  /** What the link had before we changed it. */
  get originalMtu(): number | undefined {
    return this.#mtu.original;
  }

  ip(family: Family): IpView | undefined {
    const run = this.stack?.family(family);
    return run?.enabled && this.stack?.started ? { ...run.desired, dhcp: run.leaseOptions } : undefined;
  }

  defaultMetric(): number {
    const { metrics, hints } = this.context;
    return metrics.reserveFor(this.link.index, this.#facts, this.profile, hints.bootDevice);
  }

  legacy(family: Family): Legacy {
    return this.#legacy?.[family] ?? NO_LEGACY;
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
    if (this.hasLink) this.#followCarrier();
    this.stack?.tick();
    if (this.stack?.started) this.#followIp(this.stack);
    const waiter = this.#waiter;
    if (!waiter?.isMet()) return;
    this.#waiter = undefined;
    waiter.resolve();
  }

  end(ending: Ending): Promise<void> {
    this.#ended ??= this.#takeDown(ending);
    return this.#ended;
  }

  /** Stops where it is, with the network in place. */
  async leave(): Promise<void> {
    if (this.#ended) return this.#ended;
    this.#waiter = undefined;
    await Promise.all(this.stack?.families.map((run) => run.leave()) ?? []);
  }

  /** The link's own properties change in place too, where they are given. */
  async reapply(entry: ProfileEntry, profile: Profile, changesLink: boolean): Promise<void> {
    const { device, stack } = this;
    this.entry = entry;
    this.profile = profile;
    this.effective = withDefaults(profile, this.#facts, this.context.config);
    if (!device || !stack) return;
    if (changesLink) await this.#setUpLink(links.isVirtual(profile) ? await obtainLink(this.#network, this) : device);
    await stack.ipv6.prepare();
    if (stack.started) for (const run of stack.families) run.reconfigure();
    stack.tick();
    this.#finishAt = this.#now;
    await Promise.all(stack.families.map(({ applier }) => applier.finished()));
    void this.#dispatch('reapply');
  }

  get #now(): Instant {
    return this.context.platform.clock.now();
  }

  get #facts(): DeviceFacts {
    return this.device?.facts ?? plannedFacts(this.#plannedName, this.profile.connection.type);
  }

  /** Static addresses need no wire where carrier is ignored, or a user has asked for them. */
  get #goesWithoutPath(): boolean {
    const { profile, device } = this;
    if (!links.needsCarrier(profile.connection.type)) return true;
    if (!this.manual && !device?.settings.ignoreCarrier) return false;
    const isStatic = FAMILIES.some((family) => profile[`ipv${family}`]?.addresses?.length);
    return isStatic || !asksForAddress(profile);
  }

  /** A runner reports a bond or bridge as ready only once a port carries its traffic. */
  get #needsPath(): boolean {
    const { profile } = this;
    if (!this.#goesWithoutPath) return true;
    const isUplink = links.needsCarrier(profile.connection.type) && this.context.mode !== 'daemon';
    return isUplink && this.#network.catalog.portsOf(profile).some((port) => this.#network.catalog.wanted.has(port));
  }

  async #run(after: Promise<void> | undefined, notBefore: Instant): Promise<void> {
    const network = this.#network;
    await after;
    if (this.ending) throw new Ended();
    if (notBefore > this.#now) await this.#until(() => this.context.passed(notBefore));
    const device = links.isVirtual(this.profile) ? await this.#obtainLink() : this.device;
    if (!device) throw new Error(`${this.name} does not exist`);
    const isFirst = !device.claimed;
    this.#legacy = inherit(network, device, this.uuid);
    this.#mtu.original = isFirst ? network.earlierReport(device)?.originalMtu : undefined;
    const stack = new IpStack(this);
    this.stack = stack;
    await stack.ipv6.prepare();
    await this.#setUpLink(device);

    this.#enter('carrier');
    // A port has no addresses to wait with, and those of an earlier profile must go.
    if (!asksForAddress(this.profile)) stack.start();
    const isOverdue = (): boolean => this.progress.state === 'failed';
    await this.#until(() => !this.#needsPath || !obstacleOf(network, device) || (this.#goesWithoutPath && isOverdue()));

    this.dormant = false;
    this.#enter('ip');
    if (!stack.started) stack.start();
    await this.#until(() => stack.progress.state === 'ready' && this.#busy === 0);
    if (!(await links.finish(this.#linkContext, device.link))) this.#finishAt = this.#now + FINISH_RETRY;
    if (network.hasScripts('pre-up')) {
      this.#enter('pre-up');
      await this.#await(this.#dispatch('pre-up'));
    }
    this.#enter('activated');
    void this.#dispatch('up');
  }

  async #obtainLink(): Promise<Device> {
    const isParentReady = (): boolean => {
      const parent = parentDevice(this.#network, this.profile);
      return parent ? !parent.current?.isUnderWay || parent.current.hasLink : !links.parentOf(this.profile);
    };
    await this.#until(isParentReady, () => 'cannot be created before its parent link; check the name of that');
    return obtainLink(this.#network, this);
  }

  async #setUpLink(device: Device): Promise<void> {
    const network = this.#network;
    const { kernel } = this.context.platform;
    await links.prepare(this.#linkContext, device.link);
    const mtu = links.mtuOf(this.effective);
    if (mtu !== undefined) await this.#setMtu(device, mtu);
    if (isPort(this.profile)) {
      const lacks = (): string => `is a port of ${network.catalog.controllerName(this.profile)}, which has not come up`;
      if (this.step === 'link') await this.#until(() => readyController(network, this) !== undefined, lacks);
      const controller = controllerDevice(network, this.profile);
      if (controller) return join(network, device, this.effective, controller);
    }
    const { index, controller } = device.link;
    if (controller !== undefined) await kernel.changeLink(index, { controller: 0 });
    if (!device.link.up && (this.manual || !device.heldDown)) await kernel.changeLink(index, { up: true });
  }

  get #linkContext(): links.LinkContext {
    return linkContext(this.#network, this.effective, this.name);
  }

  #setMtu(device: Device, mtu: number): Promise<void> {
    this.#mtu = { asked: mtu, original: this.#mtu.original ?? device.link.mtu };
    return setMtu(this.#network, device, mtu);
  }

  /** Resolves in a pass, so that profiles have been assigned anew by then. */
  #until(isMet: () => boolean, lacks?: () => string): Promise<void> {
    this.context.wake();
    return new Promise((resolve, reject) => {
      if (this.ending) reject(new Ended());
      else this.#waiter = { isMet, resolve, reject, lacks };
    });
  }

  /** Unlike a plain `await`, it gives way to the end of the activation. */
  #await(work: Promise<void>): Promise<void> {
    let isDone = false;
    void work.then(() => {
      isDone = true;
      this.context.wake();
    });
    return this.#until(() => isDone);
  }

  #enter(step: Step): void {
    if (this.ending) throw new Ended();
    this.timings.push({ step: this.step, took: Math.round(this.#now - this.#stepSince) });
    this.step = step;
    this.#stepSince = this.#now;
    this.#network.stateChanged(this);
  }

  #followCarrier(): void {
    const isBlocked = this.device !== undefined && obstacleOf(this.#network, this.device) !== undefined;
    if (isBlocked) this.blockedSince ??= this.#now;
    else this.hadCarrier = true;
    if (isBlocked || this.blockedSince === undefined) return;
    this.blockedSince = undefined;
    // A lease is confirmed, not given up: setting the MTU that it asks for resets the carrier of many cards.
    if (this.stack?.started) for (const run of this.stack.families) run.carrierReturned();
  }

  #followIp(stack: IpStack): void {
    const { device } = this;
    const leased = links.mtuOf(this.effective) === undefined ? stack.ipv4.desired.mtu : undefined;
    const mtu = leased && device && Math.max(leased, device.mtuFloor, stack.ipv6.enabled ? IP6_MIN_MTU : 0);
    if (mtu && device && mtu !== this.#mtu.asked) this.#inBackground(this.#setMtu(device, mtu));
    if (this.context.passed(this.#finishAt)) {
      this.#finishAt = Infinity;
      const retry = (isDone: boolean): void => {
        if (!isDone) this.#finishAt = this.#now + FINISH_RETRY;
        this.context.wake();
      };
      links.finish(this.#linkContext, this.link).then(retry, () => retry(false));
    }
    for (const family of this.#changedLeases) {
      if (!stack.family(family).applier.idle) continue;
      this.#changedLeases.delete(family);
      void this.#dispatch(`dhcp${family}-change`);
    }
  }

  #inBackground(work: Promise<void>): void {
    this.#busy++;
    void work.finally(() => {
      this.#busy--;
      this.#network.touch(this);
    });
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
    this.#waiter?.reject(new Ended());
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

  async #unconfigure({ keep, deleteLink }: Ending): Promise<void> {
    const { device, stack } = this;
    if (!device) return;
    if (stack && keep) device.legacy = { 4: await stack.ipv4.bequeath(), 6: await stack.ipv6.bequeath() };
    else await Promise.all(stack?.families.map((run) => run.stop()) ?? []);
    if (keep === 'link-and-addresses') return;
    if (stack) await releaseLink(this.#network, device, this.effective, this.#mtu.original);
    if (deleteLink && device.owned) await this.context.platform.kernel.deleteLink(device.link.index);
  }
}
