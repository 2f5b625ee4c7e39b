import { messageOf } from '../../base/errors.ts';
import type { Duration, Instant } from '../../base/time.ts';
import { withDefaults } from '../../config/defaults.ts';
import { deviceSettings } from '../../config/devices.ts';
import type { DeviceAction } from '../../dispatcher/event.ts';
import { FAMILIES, type Family } from '../../net/ip.ts';
import type { DeviceFacts, Link } from '../../net/link.ts';
import { type Profile, withValues } from '../../profile/profile.ts';
import type { ActivationView, IpView, ProfileEntry, StateReason } from '../api.ts';
import { obstacleOf } from '../device/carrier.ts';
import { type ActiveConnection, type Device, type Ending, type Phase, plannedFacts } from '../device/device.ts';
import { controllerDevice, type Network } from '../device/network.ts';
import type { InheritedIp } from '../ip/host.ts';
import type { IpStack } from '../ip/stack.ts';
import { isControllerType, isVirtual, needsCarrier } from '../links/index.ts';
import { asksForAddress, dials, isGenerated, isPort, isWifi } from '../profiles/predicates.ts';
import { failed, type Progress, problemOf, READY, waiting, waitingUnless } from '../progress.ts';
import { earliestAfter } from '../scheduler.ts';
import { ActivationIp } from './ip-config.ts';
import type { EngineHooks } from './step.ts';
import { StepSequence } from './step-sequence.ts';
import { STEPS } from './steps.ts';
import { Ended, Waiter } from './waiter.ts';

/** What an activation tells the layers above it. */
export interface ActivationHooks extends EngineHooks {
  /** Finds the device of a link, even if the kernel's event about it has not arrived yet. */
  deviceOf(index: number): Device | undefined;
  linkObtained(device: Device, created: boolean): void;
  stateChanged(activation: Activation): void;
  changed(device: Device | undefined, now?: boolean): void;
}

let lastId = 0;

/** Takes one profile on one device through the steps in `STEPS`, and undoes them when it ends. */
export class Activation implements ActiveConnection {
  readonly id = ++lastId;
  readonly manual: boolean;
  readonly timings: { step: Phase; took: Duration }[] = [];
  readonly carrier = { blockedSince: undefined as Instant | undefined, hasWorked: false };
  entry: ProfileEntry;
  profile: Profile;
  effective: Profile;
  device: Device | undefined;
  ipDevice: Device | undefined;
  phase: Phase = 'link';
  provisional: boolean;
  ending: Ending | undefined;
  readonly #plannedName: string;
  readonly #waiter: Waiter;
  readonly #ip: ActivationIp;
  readonly #steps: StepSequence;
  #phaseSince: Instant;
  #running: Promise<void> = Promise.resolve();
  #ended: Promise<void> | undefined;
  #isOver = false;
  #error: string | undefined;
  /** Where the activation was stuck when the process left. Its clients can no longer tell once they are closed. */
  #lastProblem: string | undefined;
  #wasReadyAtExit = false;

  /** `place` is the device, or the name of a virtual link that is yet to be created. */
  constructor(
    private readonly network: Network,
    private readonly hooks: ActivationHooks,
    { entry, profile, manual }: Pick<ActiveConnection, 'entry' | 'profile' | 'manual'>,
    place: Device | string,
  ) {
    const { context } = network;
    this.entry = entry;
    this.profile = profile;
    this.manual = manual;
    this.device = typeof place === 'string' ? undefined : place;
    this.#plannedName = typeof place === 'string' ? place : place.link.name;
    this.effective = withDefaults(profile, this.#facts, context.config);
    const { type } = profile.connection;
    this.provisional = !manual && (isWifi(profile) || (needsCarrier(type) && !isControllerType(type)));
    this.#phaseSince = this.network.context.now();
    this.#waiter = new Waiter(context.platform.clock, context.wake);
    const { until, sleepUntil, untilDone } = this.#waiter;
    const changed = (now?: boolean): void => hooks.changed(this.device, now);
    this.#ip = new ActivationIp(network, this, hooks.hostname, changed);
    this.#steps = new StepSequence(STEPS, {
      ...{ context, network, engine: hooks, connection: this, ip: this.#ip, until, sleepUntil, untilDone, changed },
      isBusy: () => this.#steps.has('isBusy'),
      bind: (index, created) => this.#bind(index, created),
      dispatch: (action) => this.#dispatch(action),
      confirm: () => {
        const wasHidden = this.provisional;
        this.provisional = false;
        // On a wire the next phase follows at once, and is announced.
        if (wasHidden && isWifi(profile)) hooks.stateChanged(this);
      },
    });
  }

  get uuid(): string {
    return this.profile.connection.uuid;
  }

  get name(): string {
    return this.device?.link.name ?? this.#plannedName;
  }

  get link(): Link {
    if (!this.device) throw new Error(`${this.name} does not exist yet`);
    return (this.ipDevice ?? this.device).link;
  }

  get stack(): IpStack | undefined {
    return this.#ip.stack;
  }

  get state(): ActivationView['state'] {
    if (this.ending) return this.#isOver ? 'deactivated' : 'deactivating';
    return this.phase === 'activated' ? 'activated' : 'activating';
  }

  get reason(): StateReason {
    return this.ending?.reason ?? 'none';
  }

  get problem(): string | undefined {
    if (this.#wasReadyAtExit && !this.fault) return undefined;
    return this.ending ? this.ending.problem : (this.#lastProblem ?? problemOf(this.progress));
  }

  get controller(): ActiveConnection | undefined {
    return isPort(this.profile) ? controllerDevice(this.network, this.profile)?.current : undefined;
  }

  get hasMeteredLease(): boolean {
    return this.stack?.ipv4.lease?.metered ?? false;
  }

  get mayCarryRoot(): boolean {
    const { networkRoot } = this.network.context.hints;
    return networkRoot && (isGenerated(this.entry) || this.device?.saved.uuid !== undefined);
  }

  /** A lease or a step would run out if this process exited. */
  get needsProcess(): boolean {
    const holdsLease = this.stack?.families.some(({ needsProcess }) => needsProcess) ?? false;
    return holdsLease || this.mustStay || this.#steps.has('needsProcess');
  }

  get mustStay(): boolean {
    return this.#steps.has('mustStay');
  }

  get needsSecrets(): boolean {
    return this.#steps.needsSecrets;
  }

  get awaitsSecondaries(): boolean {
    return this.#steps.has('awaitsSecondaries');
  }

  get hasLink(): boolean {
    return this.phase !== 'link' && !this.ending;
  }

  get isUnderWay(): boolean {
    return !this.ending && this.#error === undefined;
  }

  get carrierTimeout(): Duration {
    return (this.device?.settings ?? deviceSettings(this.network.context.config, this.#facts)).carrierWaitTimeout;
  }

  get fault(): Progress | undefined {
    return this.#faultGiven(this.#ip.progress);
  }

  get progress(): Progress {
    if (this.ending) return waiting(() => 'is being taken down');
    const ofAddresses = this.#ip.progress;
    const fault = this.#faultGiven(ofAddresses);
    if (fault) return fault;
    const { lacks } = this.#waiter;
    if (lacks) return waitingUnless(this.network.context.now() >= this.#phaseSince + this.carrierTimeout, lacks);
    const ofSteps = this.#steps.progress;
    if (ofSteps.state !== 'ready') return ofSteps;
    if (!this.hasLink) return waiting(() => 'is being set up');
    if (ofAddresses.state !== 'ready') return ofAddresses;
    const isDone = this.phase === 'activated' && !this.#steps.has('isBusy') && this.stack?.settled;
    return isDone ? READY : waiting(() => 'is finishing its addresses');
  }

  get requiredProgress(): Progress {
    const needsNoCarrier = !asksForAddress(this.profile) && this.hasLink && !this.fault && this.stack?.settled;
    return needsNoCarrier ? this.#steps.featureProgress : this.progress;
  }

  ip(family: Family): IpView | undefined {
    const run = this.stack?.family(family);
    return run?.enabled && this.stack?.started ? { ...run.desired, dhcp: run.leaseOptions } : undefined;
  }

  inherited(family: Family): InheritedIp {
    return this.#ip.inherited(family);
  }

  /** The steps begin once the device's previous activation has ended (`after`), and not before `notBefore`. */
  start(after: Promise<void> | undefined, notBefore: Instant): void {
    this.#running = this.#run(after, notBefore).catch((error: unknown) => {
      if (!(error instanceof Ended)) this.#error = messageOf(error);
      this.network.context.wake();
    });
  }

  /** Runs in every pass, and returns the next deadline. */
  tick(now: Instant): Instant {
    if (this.ending) return Infinity;
    const { device, carrier } = this;
    const wasBlocked = carrier.blockedSince !== undefined;
    const isBlocked = device && this.hasLink ? obstacleOf(this.network, device) !== undefined : wasBlocked;
    if (isBlocked !== wasBlocked && carrier.hasWorked) this.hooks.changed(device);
    carrier.blockedSince = isBlocked ? (carrier.blockedSince ?? now) : undefined;
    carrier.hasWorked ||= device !== undefined && this.hasLink && !isBlocked;
    return earliestAfter(now, [
      this.#ip.tick(now, wasBlocked && !isBlocked, (family) => void this.#dispatch(`dhcp${family}-change`)),
      this.#steps.tick(now),
      this.#waiter.tick(now),
      this.#waiter.lacks && this.#phaseSince + this.carrierTimeout,
    ]);
  }

  end(ending: Ending): Promise<void> {
    this.#ended ??= this.#takeDown(ending);
    return this.#ended;
  }

  /** Stops where it is and leaves the network in place, because the process is about to exit. */
  async leave(): Promise<void> {
    if (this.#ended) return this.#ended;
    if (this.phase !== 'activated' || this.progress.state === 'failed') this.#lastProblem = this.problem;
    this.#wasReadyAtExit = this.progress.state === 'ready';
    this.#waiter.end();
    await Promise.all([...(this.stack?.families.map((run) => run.leave()) ?? []), this.#steps.leave()]);
  }

  /** Takes a changed `connection.metered` and `connection.zone`, which need no reapply. */
  setImmediateProperties({ metered, zone }: Profile['connection']): void {
    if (metered === this.profile.connection.metered && zone === this.profile.connection.zone) return;
    this.profile = withValues(this.profile, 'connection', { metered, zone });
    if (zone === this.effective.connection.zone || this.ending) return;
    this.effective = { ...this.effective, connection: { ...this.effective.connection, zone } };
    this.#steps.reapplyFeatures(false).catch((error) => {
      if (!(error instanceof Ended)) this.network.context.log('warning', 'DEVICE', messageOf(error));
    });
  }

  /** Changes in place what differs in the new profile. */
  async reapply(entry: ProfileEntry, profile: Profile, changesLink: boolean, keepsExternal = false): Promise<void> {
    this.entry = entry;
    this.profile = profile;
    this.effective = withDefaults(profile, this.#facts, this.network.context.config);
    if (!this.stack) return;
    const external = keepsExternal ? [] : await this.stack.listRemovable('reapply');
    try {
      await this.#steps.reapplyBuiltIn(changesLink);
      await this.#ip.reapply(external, this.#waiter.until);
      if (!this.ending) await this.#steps.reapplyFeatures(changesLink);
    } catch (error) {
      if (!(error instanceof Ended)) throw error;
    }
    if (!this.ending) void this.#dispatch('reapply');
  }

  get #facts(): DeviceFacts {
    return this.device?.facts ?? plannedFacts(this.#plannedName, this.profile.connection.type);
  }

  #faultGiven(ofAddresses: Progress): Progress | undefined {
    const error = this.#error;
    const ofStep = this.#steps.fault;
    // A step that has put its error in its progress has given it a reason there.
    if (error !== undefined) return ofStep && problemOf(ofStep) === error ? ofStep : failed(() => error);
    return ofStep ?? (ofAddresses.state === 'failed' ? ofAddresses : undefined);
  }

  async #run(after: Promise<void> | undefined, notBefore: Instant): Promise<void> {
    await after;
    if (notBefore > this.network.context.now()) await this.#waiter.sleepUntil(notBefore);
    await this.#steps.run((phase) => this.#enter(phase));
    this.#enter('activated');
    void this.#dispatch('up');
  }

  #enter(phase = this.phase): void {
    if (this.ending) throw new Ended();
    if (phase === this.phase) return;
    this.timings.push({ step: this.phase, took: Math.round(this.network.context.now() - this.#phaseSince) });
    this.phase = phase;
    this.#phaseSince = this.network.context.now();
    this.hooks.stateChanged(this);
  }

  #bind(index: number, created: boolean): Device {
    const device = this.hooks.deviceOf(index);
    if (!device) throw new Error(`another program removed ${this.name} at once`);
    if (!isVirtual(this.profile)) {
      this.ipDevice = device;
      device.attach(this);
      return device;
    }
    this.device = device;
    device.attach(this);
    if (created) device.markCreated(this.network.context.config);
    this.hooks.linkObtained(device, created);
    return device;
  }

  async #dispatch(action: DeviceAction): Promise<void> {
    const { dispatch, hasScripts, changed } = this.hooks;
    if (!dispatch || !hasScripts(action)) return;
    // Scripts may read the state files, or resolve names.
    changed(this.device, true);
    const [ip4, ip6] = FAMILIES.map((family) => (action === 'down' ? undefined : this.ip(family)));
    const device = {
      device: this.name,
      ipInterface: this.ipDevice?.link.name,
      profile: this.profile,
      profileFile: this.entry.path,
    };
    await dispatch({ action, ...device, ip4, ip6, dhcp4: ip4?.dhcp, dhcp6: ip6?.dhcp });
  }

  async #takeDown(ending: Ending): Promise<void> {
    const { context, devices } = this.network;
    const wasActive = this.phase === 'activated';
    this.ending = ending;
    this.#waiter.end();
    this.hooks.stateChanged(this);
    await this.#running;
    const isOrderly = !ending.problem && ending.reason !== 'removed' && ending.reason !== 'carrier';
    if (wasActive && isOrderly) await this.#dispatch('pre-down');
    const { device } = this;
    const warn = (error: unknown): void => {
      if (devices.has(device?.link.index ?? 0)) context.log('warning', 'DEVICE', messageOf(error));
    };
    await this.#steps.undo(ending, warn);
    // No step does this, since the link may be from an earlier activation or the other end of a veth pair.
    // pppd has removed its own link by now, and a link that it did not make is not this profile's.
    if (ending.deleteLink && device?.owned && !dials(this.profile))
      await context.platform.kernel.deleteLink(device.link.index).catch(warn);
    this.#isOver = true;
    this.hooks.stateChanged(this);
    if (wasActive) void this.#dispatch('down');
  }
}

/** The device's activation, for those who may end or change it. */
export const activationOn = ({ current }: Device): Activation | undefined =>
  current instanceof Activation ? current : undefined;
