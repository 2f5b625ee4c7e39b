import { messageOf } from '../../base/errors.ts';
import type { LogDomain, LogLevel } from '../../base/log.ts';
import type { Instant } from '../../base/time.ts';
import type { Link } from '../../net/link.ts';
import { changedProperties } from '../../profile/inspect.ts';
import { Activation, type ActivationHooks, activationOn } from '../activation/activation.ts';
import { raise } from '../activation/link-setup.ts';
import type { EngineOptions, ProfileEntry } from '../api.ts';
import { reportsAtOnce } from '../context.ts';
import type { Device } from '../device/device.ts';
import { describes, externalUseOf } from '../device/external-use.ts';
import { incumbentOf } from '../device/inherited.ts';
import { type Network, parentDevice } from '../device/network.ts';
import { wantsOneNicByMac } from '../device/shared-mac.ts';
import { isVirtual, parentOf } from '../links/index.ts';
import { Catalog } from '../profiles/catalog.ts';
import { dials } from '../profiles/predicates.ts';
import { problemOf } from '../progress.ts';
import { type AssignmentInput, assign } from './assignment.ts';
import { defaultProfileFor, hasProfile, lacksProfile } from './default-profile.ts';
import { DefaultVfs } from './default-vfs.ts';
import { Retries } from './retries.ts';
import {
  carrierLossDeadline,
  failureReason,
  hasLostController,
  hasLostNetwork,
  missingDependency,
  outlastsFault,
} from './supervision.ts';

const WIRED = ['ethernet', 'veth', 'infiniband'];

/** Starts and ends activations as links, carrier and profiles come and go. */
export class Policy {
  /** The oldest comes first. */
  readonly activations = new Set<Activation>();
  /** Why each profile was last given up, by UUID. */
  readonly failures = new Map<string, { readonly name: string; readonly problem: string }>();
  readonly retries: Retries;
  readonly defaultVfs: DefaultVfs;
  readonly loopbackUp: Promise<void>;
  enabled: boolean;
  readonly #storeDefault: EngineOptions['storeDefault'];
  /** A card that has had a profile gets no automatic one later: a script may be about to add the next. */
  readonly #hadProfile = new WeakSet<Device>();
  /** Activations that are kept in spite of a fault, which has been logged. */
  readonly #reportedFaults = new WeakSet<Activation>();
  /** The activations of virtual links that have vanished. A link whose parent is still there was deleted on purpose. */
  #vanished: Activation[] = [];
  /** The UUIDs of the profiles that have been tried on several cards with one MAC address. */
  readonly #triedOnSeveral = new Set<string>();
  /** These follow a dropped session that a user had asked for. Nothing would start them again if they gave up. */
  readonly #redials = new WeakSet<Activation>();
  #isStale = true;
  #endOfPause: Instant = Infinity;

  constructor(
    private readonly network: Network,
    private readonly hooks: ActivationHooks,
    { enabled = true, storeDefault }: EngineOptions,
  ) {
    this.#storeDefault = storeDefault;
    this.enabled = enabled;
    this.defaultVfs = new DefaultVfs(network);
    this.retries = new Retries(network.context);
    const { kernel } = network.context.platform;
    const loopback = kernel.linkNamed('lo');
    // NFS locking and iscsid need it, and an initrd without systemd has nothing else to bring it up.
    this.loopbackUp =
      loopback?.up === false ? kernel.changeLink(loopback.index, { up: true }).catch(() => {}) : Promise.resolve();
  }

  /** The next pass will assign profiles anew. */
  get isUnsettled(): boolean {
    return this.#isStale && !this.hooks.isRenaming();
  }

  readonly reconsider = (): void => {
    this.#isStale = true;
    this.network.context.wake();
  };

  setProfiles(profiles: readonly ProfileEntry[]): void {
    this.network.catalog = new Catalog(profiles);
    this.reconsider();
  }

  /** Runs in every pass, and returns the next deadline. */
  tick(now: Instant): Instant {
    if (now >= this.#endOfPause) this.#isStale = true;
    if (this.isUnsettled) this.#assign();
    let next = Infinity;
    for (const activation of this.activations) {
      next = Math.min(next, activation.tick(now));
      if (activation.ending) continue;
      const { fault } = activation;
      if (!fault) this.#reportedFaults.delete(activation);
      if (this.#hasLostToOtherCard(activation)) void activation.end({ reason: 'none' });
      else if (fault?.state === 'failed' && fault.reason === 'ppp-disconnect') this.#redial(activation);
      else if (fault && hasLostNetwork(this.network, activation)) this.#onLostNetwork(activation);
      else if (fault) this.#onFault(activation);
      else if (activation.hasLink) next = Math.min(next, this.#supervise(activation, now));
      else this.#checkDependencies(activation);
    }
    this.#endOfPause = this.retries.nextDeadline(now);
    return Math.min(next, this.#endOfPause);
  }

  /** Starts an activation in place of the one that the device has. */
  start(entry: ProfileEntry, place: Device | string, manual: boolean, profile = entry.profile): Activation {
    const name = typeof place === 'string' ? place : place.link.name;
    const previous =
      typeof place === 'string' ? [...this.activations].findLast((other) => other.name === name) : activationOn(place);
    const isOfLink = (name: string): boolean => !/^(ipv[46]\.|connection\.(id|autoconnect|timestamp))/.test(name);
    const keepsLink = previous && !changedProperties(previous.profile, profile).some(isOfLink);
    const after = previous?.end({ reason: 'new-activation', keep: keepsLink ? 'link-and-addresses' : 'addresses' });
    const activation = new Activation(this.network, this.hooks, { entry, profile, manual }, place);
    if (typeof place !== 'string') place.attach(activation);
    if (wantsOneNicByMac(entry) && [...this.activations].some(({ uuid }) => uuid === activation.uuid))
      this.#triedOnSeveral.add(activation.uuid);
    this.activations.add(activation);
    this.failures.delete(activation.uuid);
    activation.start(after, manual ? 0 : (this.retries.of(activation.uuid, name)?.notBefore ?? 0));
    this.hooks.stateChanged(activation);
    return activation;
  }

  succeeded(activation: Activation): void {
    this.retries.resetDevice(activation.name, activation.uuid);
    this.#log(reportsAtOnce(this.network.context) ? 'info' : 'debug', activation, 'is active');
  }

  release(activation: Activation): void {
    const { device } = activation;
    this.activations.delete(activation);
    activation.ipDevice?.detach();
    if (device?.current === activation) {
      device.detach();
      this.network.metrics.release(device.link.index);
    }
    this.reconsider();
  }

  linkChanged(device: Device, before: Link): void {
    const { link, current } = device;
    // A Wi-Fi card gets carrier with each attempt, even with a wrong password.
    if (link.carrier && !before.carrier && !device.radio && link.kind !== 'ppp') this.retries.resetDevice(link.name);
    const isPicked = current !== undefined && !current.provisional && link.name === before.name;
    if (isPicked && device.managed.managed) this.network.context.wake();
    else this.reconsider();
  }

  linkRemoved(device: Device): void {
    const current = activationOn(device);
    this.reconsider();
    // A PPP link goes with every attempt, and its step knows why.
    if (current && dials(current.profile) && device.link.kind === 'ppp') return;
    this.retries.resetDevice(device.link.name);
    // An activation that is still creating its link may have deleted the old one itself.
    if (!current || current.ending || (isVirtual(current.profile) && !current.stack && current.isUnderWay)) return;
    if (isVirtual(current.profile) && !this.network.context.booting) this.#vanished.push(current);
    void current.end({ reason: 'removed' });
  }

  /** Ends an activation whose parent or controller will never come. The runner keeps it, and reports it in its verdict. */
  #checkDependencies(activation: Activation): void {
    const { context } = this.network;
    const problem =
      context.behavior.restartsFailedActivations && missingDependency(this.network, activation, this.activations);
    if (!problem) return;
    this.#log('warning', activation, `has failed: ${problem}`);
    void activation.end({ reason: 'dependency-failed', problem, deleteLink: true });
  }

  /** The activation that has shown which card a profile means, where several cards have its MAC address. */
  #chosenFor({ profile }: ProfileEntry): Activation | undefined {
    const own = [...this.activations].filter(({ uuid, ending }) => uuid === profile.connection.uuid && !ending);
    return own.find(({ manual }) => manual) ?? own.find(({ stack }) => stack?.hasAddress);
  }

  #hasLostToOtherCard(activation: Activation): boolean {
    const { entry, manual, device, uuid } = activation;
    if (manual || !this.#triedOnSeveral.has(uuid) || !wantsOneNicByMac(entry)) return false;
    // A card that was handed over with the profile may carry the root file system.
    if (device?.saved.uuid === uuid && activation.stack?.hasAddress) return false;
    return (this.#chosenFor(entry) ?? activation) !== activation;
  }

  /** Ends an activation that has lost its controller or its carrier, and returns when to look again. */
  #supervise(activation: Activation, now: Instant): Instant {
    const deadline = carrierLossDeadline(this.network, activation);
    if (hasLostController(this.network, activation)) {
      void activation.end({ reason: 'dependency-failed', deleteLink: true });
    } else if (now >= deadline) {
      const message = `${activation.name}: has lost its carrier, so '${activation.profile.connection.id}' is taken down`;
      this.network.context.log('info', 'DEVICE', message);
      void activation.end({ reason: 'carrier' });
    }
    return activation.ending ? Infinity : deadline;
  }

  #onLostNetwork(activation: Activation): void {
    this.#log('info', activation, `is taken down: ${activation.problem}`, 'WIFI');
    void activation.end({ reason: failureReason(activation) });
  }

  /** The next session has a new link and perhaps a new address, so it is a new activation. */
  #redial(activation: Activation): void {
    const { entry, profile, manual, device, name, problem, phase } = activation;
    this.#log('warning', activation, `has lost its session: ${problem}`, 'PPP');
    void activation.end({ reason: 'ppp-disconnect', problem });
    if (phase !== 'activated' && !this.#redials.has(activation)) return;
    const next = this.start(entry, device && !isVirtual(profile) ? device : name, manual, profile);
    if (manual) this.#redials.add(next);
  }

  #onFault(activation: Activation): void {
    const { context } = this.network;
    const { fault, profile, name, uuid } = activation;
    const isLastTry = this.retries.isLastTry(profile, name);
    const isTemporary = fault?.state === 'failed' && fault.temporary;
    const keepsDialling = isTemporary && this.#redials.has(activation);
    if (keepsDialling || outlastsFault(this.network, activation, isLastTry, () => this.#hasOtherProfile(activation))) {
      // While the runner waits, the problem is left for its verdict to name.
      const isDue = context.behavior.reportsDuringStartup || (!context.booting && activation.phase === 'activated');
      if (!isDue || this.#reportedFaults.has(activation)) return;
      this.#reportedFaults.add(activation);
      this.#log('warning', activation, `keeps trying: ${activation.problem}`);
      return;
    }
    const problem = (fault && problemOf(fault)) ?? '';
    this.#log(this.retries.of(uuid, name)?.isExhausted ? 'debug' : 'warning', activation, `has failed: ${problem}`);
    this.failures.set(uuid, { name, problem });
    this.retries.noteFailure(profile, name);
    const returnsSoon = isLastTry && isTemporary && !this.#hasOtherProfile(activation);
    if (returnsSoon) this.retries.shortenPauses(name);
    void activation.end({ reason: failureReason(activation), problem, deleteLink: isLastTry && !returnsSoon });
  }

  #log(level: LogLevel, { name, profile }: Activation, text: string, domain: LogDomain = 'DEVICE'): void {
    this.network.context.log(level, domain, `${name}: '${profile.connection.id}' ${text}`);
  }

  #hasOtherProfile({ device, uuid }: Activation): boolean {
    if (!device) return false;
    const input = this.#input();
    const holder: typeof input.holder = (card) => (card === device ? undefined : input.holder(card));
    const permits: typeof input.permits = (other, card) =>
      other.profile.connection.uuid !== uuid &&
      (card?.radio?.mayReach(other.profile) ?? true) &&
      input.permits(other, card);
    return assign({ ...input, holder, permits }).winners.has(device);
  }

  #input(): Required<AssignmentInput<Device>> {
    const network = this.network;
    const { config, kernelArguments } = network.context;
    const unbound = [...this.activations].filter(({ device }) => !device || !network.devices.has(device.link.index));
    return {
      cards: [...network.devices.values()],
      catalog: network.catalog,
      config,
      kernelArguments,
      creating: new Map(unbound.filter(({ profile }) => isVirtual(profile)).map(({ name, entry }) => [name, entry])),
      holder: ({ current }) =>
        current?.provisional && !current.ending && !isVirtual(current.profile) ? undefined : current?.entry,
      hasFoundCard: (entry) => this.#chosenFor(entry) !== undefined,
      incumbent: (device) => incumbentOf(network, device),
      permits: ({ profile }, device) => {
        const { uuid, 'interface-name': name = '' } = profile.connection;
        if (this.retries.isBlocked(uuid, device?.link.name ?? name)) return false;
        // A stray address must not keep a profile off a device that was ours, nor off loopback, which always has some.
        if (!device?.external || device.claimed || device.link.hardware === 'loopback')
          return device?.autoconnect ?? true;
        if (!device.settings.keepConfiguration || uuid === device.saved.uuid) return true;
        // What a barred profile has left on the link is not another program's work.
        const earlier = network.catalog.get(device.saved.uuid ?? '');
        return (earlier && !device.settings.allows(earlier.profile)) || describes(network, device, profile);
      },
    };
  }

  #assign(): void {
    const network = this.network;
    const { behavior } = network.context;
    this.#isStale = false;
    for (const { profile, uuid } of this.#vanished.splice(0)) {
      if (!parentOf(profile) || parentDevice(network, profile)) this.retries.block(uuid);
    }
    for (const device of network.devices.values()) {
      // A user who makes a device unmanaged may be logged in over it, so its addresses stay.
      const keep = device.managed.by === 'user' ? 'link-and-addresses' : undefined;
      if (!device.managed.managed && device.current?.ipDevice !== device)
        void activationOn(device)?.end({ reason: 'now-unmanaged', keep });
      device.noteUse(externalUseOf(network, device));
    }
    if (!this.enabled) return;
    this.#addDefaults();
    const input = this.#input();
    const { winners, toCreate, toWatch } = assign(input);
    for (const [name, entry] of toCreate) this.start(entry, name, false);
    for (const device of network.devices.values()) {
      const current = activationOn(device);
      const winner = winners.get(device);
      if (winner && winner !== current?.entry) this.start(winner, device, false);
      else if (!winner && current && !input.holder(device)) {
        // Carrier may be back in a moment, and the profile with it.
        void current.end({ reason: 'none', keep: toWatch.includes(device) ? 'link-and-addresses' : undefined });
      }
      this.defaultVfs.follow(device);
      const isWired = behavior.managesIdleDevices && WIRED.includes(device.facts.type) && !device.external;
      if (!device.current && (isWired || toWatch.includes(device))) void raise(network, device);
    }
  }

  #addDefaults(): void {
    const network = this.network;
    const { platform, config, log } = network.context;
    if (!this.#storeDefault || !network.context.behavior.makesDefaultProfiles) return;
    for (const device of [...network.devices.values()]) {
      const { link } = device;
      if (this.#hadProfile.has(device) || !device.managed.managed) continue;
      if (hasProfile(network, device)) this.#hadProfile.add(device);
      if (!lacksProfile(network, device)) continue;
      this.#hadProfile.add(device);
      try {
        const profile = defaultProfileFor(device, network.catalog.all, { files: platform.files, config });
        const entry = this.#storeDefault(profile, device);
        const others = network.catalog.all.filter((other) => other.profile.connection.uuid !== profile.connection.uuid);
        network.catalog = new Catalog([...others, entry]);
      } catch (error) {
        log('warning', 'SETTINGS', `${link.name}: gets no automatic profile: ${messageOf(error)}`);
      }
    }
  }
}
