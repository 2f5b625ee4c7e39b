import { groupBy } from '../base/collections.ts';
import { type Cancel, type Instant, seconds } from '../base/time.ts';
import { loadIdentity } from '../identity/index.ts';
import { familyOf } from '../net/ip.ts';
import type { Link, LinkDetails } from '../net/link.ts';
import type { KernelEvent } from '../platform-api.ts';
import { readDeviceState } from '../state/device-state.ts';
import { StateWriter } from '../state/state-writer.ts';
import type { Activation, ActivationHooks } from './activation/activation.ts';
import type { EngineEvent, EngineOptions } from './api.ts';
import { behaviorOf } from './behavior.ts';
import { Device } from './device/device.ts';
import { Metrics } from './device/metrics.ts';
import type { Network } from './device/network.ts';
import type { Radios } from './device/radios.ts';
import { stateOf } from './device/states.ts';
import type { IpContext } from './ip/host.ts';
import { restoreKernelAutoconf } from './ip/kernel6.ts';
import { Multipath } from './ip/multipath.ts';
import { Policy } from './policy/policy.ts';
import { Renames } from './policy/renames.ts';
import { Catalog } from './profiles/catalog.ts';
import { isWifi } from './profiles/predicates.ts';
import { Publisher } from './publish/publisher.ts';
import { Readiness, type Verdict, type WaitOptions } from './readiness/readiness.ts';
import type { ProfileStatus } from './readiness/status.ts';
import { Scheduler } from './scheduler.ts';

/** Links that keep vanishing must not put the verdict off for ever. */
const MAX_RETURN_WAIT = seconds(60);

/** Follows the kernel, and runs the passes in which policy, activations, readiness and publishing take turns. */
export class Core {
  readonly context: IpContext;
  readonly network: Network;
  readonly devices = new Map<number, Device>();
  /** It resolves at the first verdict. */
  readonly verdict: Promise<Verdict>;
  readonly publisher: Publisher;
  readonly readiness: Readiness;
  protected readonly policy: Policy;
  protected wifiEnabled: boolean;
  readonly #scheduler: Scheduler;
  readonly #renames: Renames;
  readonly #listeners = new Set<(event: EngineEvent) => void>();
  readonly #unsubscribe: Cancel;
  /** A link that vanishes may be back at once, as when its driver is reloaded. */
  #lastRemoval: Instant = 0;
  #resolveVerdict: (verdict: Verdict) => void = () => {};
  /** The code for Wi-Fi is loaded once a card is to be used. */
  #radios: Radios | 'loading' | undefined;
  #hasWifiCard = false;
  #hurry = false;
  #left: Promise<void> | undefined;

  constructor(options: EngineOptions, wait: WaitOptions) {
    const { platform, log, mode, stays, hints, kernelArguments, config, dns, secrets } = options;
    const behavior = behaviorOf(mode);
    this.wifiEnabled = options.wifiEnabled ?? true;
    this.#scheduler = new Scheduler(platform.clock, (now) => this.#pass(now));
    this.context = {
      ...{ platform, log, behavior, stays, hints, kernelArguments, config, dns, secrets },
      startedAt: platform.clock.now(),
      identity: loadIdentity(platform, { persist: behavior.persistsState }),
      writer: new StateWriter(platform.files, log),
      multipath: new Multipath(platform.kernel, log),
      sharedRules: new Map(),
      booting: true,
      now: () => platform.clock.now(),
      wake: this.#scheduler.wake,
      republish: () => this.publisher.touch(),
      isOwnMac: (mac) => [...platform.kernel.links.values()].some((link) => link.mac === mac),
    };
    this.network = {
      context: this.context,
      devices: this.devices,
      metrics: new Metrics(hints),
      deviceNamed: (name) => this.devices.get(platform.kernel.linkNamed(name)?.index ?? 0),
      catalog: new Catalog(options.profiles),
    };
    this.policy = new Policy(this.network, this.#hooks(options), options);
    this.publisher = new Publisher(this.network, this.policy.activations, options);
    this.readiness = new Readiness(this.network, wait);
    this.#renames = new Renames(this.network, this.policy.reconsider);
    this.verdict = new Promise((resolve) => {
      this.#resolveVerdict = resolve;
    });
    for (const link of [...platform.kernel.links.values()].sort((a, b) => a.index - b.index)) this.#add(link);
    this.#unsubscribe = platform.kernel.subscribe((event) => this.#onKernel(event));
    this.publisher.touch();
  }

  get catalog(): Catalog {
    return this.network.catalog;
  }

  /** The activations that have not ended, including provisional ones. */
  get all(): Activation[] {
    return [...this.policy.activations];
  }

  subscribe(listener: (event: EngineEvent) => void): Cancel {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Has the verdict given now, as things stand. */
  hurry(): void {
    this.#hurry = true;
    this.context.wake();
  }

  leave(): Promise<void> {
    this.#left ??= this.#leave();
    return this.#left;
  }

  #refreshState(device: Device): void {
    const previous = device.state;
    const next = stateOf(device, this.policy.enabled);
    if (next.state === previous) return;
    device.state = next.state;
    device.reason = next.reason;
    if (this.devices.has(device.link.index)) this.#emit({ type: 'device-state', device, previous });
  }

  #emit(event: EngineEvent): void {
    for (const listener of this.#listeners) listener(event);
  }

  #hooks({
    dispatch,
    startSecondaries,
    hasScripts = (): boolean => dispatch !== undefined,
  }: EngineOptions): ActivationHooks {
    const needsDns = ({ progress }: ProfileStatus): boolean => progress.state !== 'ready' && Boolean(progress.needsDns);
    return {
      dispatch,
      hasScripts,
      startSecondaries,
      isRenaming: () => this.#renames.isBusy,
      awaitsOtherLinks: () => this.context.booting && !this.readiness.awaited.every(needsDns),
      isMaking: (name) => this.all.some((each) => each.name === name && !each.stack && each.isUnderWay),
      hostname: () => this.publisher.hostname.configured,
      earlierReport: (device) => this.publisher.earlierReport(device),
      deviceOf: (index) => {
        const link = this.context.platform.kernel.links.get(index);
        return this.devices.get(index) ?? (link && this.#add(link));
      },
      linkObtained: (device, created) => {
        // The file is written at once, so that the run after a crash knows the link for ours.
        if (created) this.publisher.writeState(device);
        this.policy.reconsider();
      },
      stateChanged: (activation) => this.#onActivationState(activation),
      changed: (device, now) => {
        this.publisher.touch(device);
        if (now) this.publisher.publish();
      },
    };
  }

  #onActivationState(activation: Activation): void {
    const { device } = activation;
    if (device?.current === activation) this.#refreshState(device);
    if (activation.state === 'deactivated') this.policy.release(activation);
    else if (activation.state === 'activated') this.policy.succeeded(activation);
    if (!activation.provisional) this.#emit({ type: 'activation-state', activation });
    if (device) this.#refreshState(device);
    this.publisher.touch(device);
  }

  /** Returns the time at which the next pass is due, if nothing happens before. */
  #pass(now: Instant): Instant {
    let next = Math.min(this.#renames.tick(now), this.policy.tick(now), this.#tickRadios(now));
    if (this.#listeners.size > 0) for (const device of this.devices.values()) this.#refreshState(device);
    const mayYetSucceed = this.context.stays && this.publisher.summary.outcome === 'not-ready';
    if (this.context.booting || mayYetSucceed) next = Math.min(next, this.#judge(now));
    next = Math.min(next, this.publisher.tick(now));
    this.#emit({ type: 'changed' });
    return next;
  }

  #tickRadios(now: Instant): Instant {
    const radios = this.#radios;
    if (typeof radios === 'object') return radios.tick(now, this.policy.enabled, this.wifiEnabled);
    if (radios || !this.#hasWifiCard) return Infinity;
    if (!this.context.behavior.managesIdleDevices && !this.all.some(({ profile }) => isWifi(profile))) return Infinity;
    this.#radios = 'loading';
    void import('./device/radios.ts').then(({ Radios }) => {
      this.#radios = new Radios(this.network, this.policy.reconsider);
      this.context.wake();
    });
    return Infinity;
  }

  #judge(now: Instant): Instant {
    const { context, network, policy, publisher } = this;
    if ((policy.isUnsettled || policy.defaultVfs.isBusy) && !this.#hurry) return Infinity;
    const activations = groupBy(policy.activations, ({ uuid }) => uuid);
    const since = Math.max(context.startedAt, this.#lastRemoval);
    const survey = { network, activations, now, since, failures: policy.failures, isRenaming: this.#renames.isBusy };
    const verdict = policy.enabled
      ? this.readiness.judge(survey, this.#hurry)
      : { ready: false, problems: ['networking is switched off'], warnings: [] };
    if (typeof verdict === 'number') return verdict;
    if (!context.booting && !verdict.ready) return Infinity;
    context.booting = false;
    const took = Math.round(context.platform.clock.now() - context.startedAt);
    const outcome = verdict.ready ? 'ready' : 'not-ready';
    publisher.summary = { ...publisher.summary, outcome, took, problems: verdict.problems };
    // A process that goes no further writes its files once, as it leaves.
    if (context.stays) publisher.publish();
    this.#resolveVerdict(verdict);
    return Infinity;
  }

  #add(link: Link): Device {
    const { platform, config } = this.context;
    const saved = readDeviceState(platform.files, link.index);
    const details = (own: Link): LinkDetails => platform.kernel.details(own);
    const device = new Device(link, saved, platform.clock.now(), details, this.publisher.earlierMtu(link));
    device.assess(config);
    if (saved.metric && saved.uuid !== undefined) this.network.metrics.restore(link.index, saved.metric, saved.uuid);
    this.devices.set(link.index, device);
    this.#hasWifiCard ||= device.facts.type === 'wifi';
    this.#emit({ type: 'device-added', device });
    this.policy.reconsider();
    return device;
  }

  #onKernel(event: KernelEvent): void {
    if (event.type === 'link') this.#onLink(event.link);
    else if (event.type === 'link-removed') this.#remove(event.link);
    else if (event.type === 'addresses') {
      const device = this.devices.get(event.index);
      for (const run of device?.current?.stack?.families ?? []) run.requestAdvance();
      if (device && !device.current && this.context.behavior.tracksExternalUse) this.policy.reconsider();
    } else if (event.type === 'route-removed') {
      const { route } = event;
      this.devices.get(route.index)?.current?.stack?.family(familyOf(route.destination.address)).recheckRoutes(route);
    } else {
      for (const { stack } of this.policy.activations) for (const run of stack?.running ?? []) run.recheckRoutes();
    }
  }

  #onLink(link: Link): void {
    const device = this.devices.get(link.index);
    if (!device) return void this.#add(link);
    const before = device.link;
    device.update(link, this.context.now(), this.context);
    const stack = device.current?.stack;
    if (before.up && !link.up) stack?.ipv6.linkWentDown();
    for (const run of stack?.running ?? []) {
      if (link.up && !before.up) run.recheckRoutes();
      else run.requestAdvance();
    }
    this.policy.linkChanged(device, before);
    if (link.mtu !== before.mtu && device.current) this.publisher.touch();
  }

  #remove({ index }: Link): void {
    const device = this.devices.get(index);
    if (!device) return;
    this.devices.delete(index);
    if (device.current) this.#lastRemoval = Math.min(this.context.now(), this.context.startedAt + MAX_RETURN_WAIT);
    this.network.metrics.release(index);
    this.policy.linkRemoved(device);
    this.publisher.forget(device);
    this.#emit({ type: 'device-removed', device });
  }

  async #leave(): Promise<void> {
    const { context, policy, publisher } = this;
    this.#scheduler.stop();
    await Promise.all(this.all.map((activation) => activation.leave()));
    if (typeof this.#radios === 'object') await this.#radios.leave();
    // A NIC that was brought up only to see its carrier goes back to how it was.
    for (const { link, raised, claimed, carriesOthers } of this.devices.values()) {
      if (!raised || claimed || carriesOthers || context.behavior.managesIdleDevices) continue;
      await context.platform.kernel.changeLink(link.index, { up: false }).catch(() => {});
      restoreKernelAutoconf(context, link);
    }
    await policy.loopbackUp;
    this.#unsubscribe();
    context.booting = false;
    for (const { device } of policy.activations) publisher.touch(device);
    publisher.publish();
  }
}
