import type { Config } from '../config/config.ts';
import { FAMILIES, type Family } from '../net/ip.ts';
import { MAIN_TABLE, tableOf } from '../net/ip-config.ts';
import { changedProperties } from '../profile/inspect.ts';
import { matchesDevice } from '../profile/match.ts';
import type { Profile } from '../profile/profile.ts';
import { type Activation, activationOn } from './activation/activation.ts';
import { type ActivationView, type DeviceView, EngineError, type EngineOptions, type ProfileEntry } from './api.ts';
import { Core } from './core.ts';
import type { Device } from './device/device.ts';
import { controllerDevice, parentDevice } from './device/network.ts';
import { isDefaultRoute } from './ip/desired.ts';
import { listRemovable, removeExternal } from './ip/external.ts';
import { isVirtual, needsCarrier, parentOf, virtualName } from './links/index.ts';
import { isShuttingDown } from './policy/poweroff.ts';
import { asksForAddress, dials, hasStaticAddress, isPort, mayBeActiveTwice, methodOf } from './profiles/predicates.ts';

/** What a reapply can change with no effect on the link itself, and what it can change on the link in place. */
const OF_ADDRESSES =
  /^(ipv[46]|prefix-delegation|tc|dcb|ovs-external-ids|ovs-other-config|user|proxy|hostname)\.|^connection\.(id|autoconnect.*|timestamp|zone|metered|lldp|(gateway|ip)-ping-.*|mdns|llmnr|dns-over-tls|dnssec|mptcp-flags|down-on-poweroff|stable-id|permissions|wait-.*)$|^sriov\.(vfs|preserve-on-down)$/;
/** A secret counts only at a log-in. An agent's answer is stored after the activation has begun. */
const OF_LOG_IN = /^(wifi-security|802-1x|macsec|pppoe)\.(psk|wep-key\d|pin|mka-cak|.*password(-raw)?)$/;
const OF_LINK =
  /^(bond|bond-port|bridge|bridge-port|wireguard|ethtool|link)\.|^(ethernet|infiniband|loopback|wifi)\.(mtu|wake-on-lan.*)$|^vlan\.(flags|.*-map)$/;

/** What the daemon sees: the requests, and of the core only a read-only list of devices by interface index. */
export type Engine = Omit<ServingEngine, keyof Core> &
  Pick<ServingEngine, 'subscribe' | 'leave'> & { readonly devices: ReadonlyMap<number, DeviceView> };

/** The core, and the requests that a daemon passes on. One that cannot be met throws an `EngineError`. */
class ServingEngine extends Core {
  /** The activations that have not ended, oldest first, without the automatic ones that still wait for carrier. */
  get activations(): readonly ActivationView[] {
    return this.all.filter(({ provisional }) => !provisional);
  }

  /** Every device and profile that was there at the start has come up, failed or run out of time. */
  get startupComplete(): boolean {
    return !this.context.booting;
  }

  /** The activation whose default route wins. */
  primary(family: Family): ActivationView | undefined {
    const metricOf = ({ stack }: Activation): number =>
      (stack?.family(family).desired.routes ?? [])
        .filter((route) => isDefaultRoute(route) && tableOf(route) === MAIN_TABLE)
        .reduce((least, { metric }) => Math.min(least, metric), Infinity);
    const routers = this.all.filter((each) => !each.provisional && !each.ending && metricOf(each) < Infinity);
    return routers.sort((a, b) => metricOf(a) - metricOf(b))[0];
  }

  /** The profiles that could be activated on the device now. */
  availableProfiles(view: DeviceView): ProfileEntry[] {
    const device = this.devices.get(view.link.index);
    if (!device?.managed.managed || device.state === 'unavailable' || !this.policy.enabled) return [];
    const isInRange = ({ profile }: ProfileEntry): boolean =>
      profile.wifi?.hidden ||
      profile.connection.uuid === device.activation?.uuid ||
      (device.radio?.mayReach(profile) ?? true);
    const fitting = this.catalog.candidatesFor(device.link.name).filter((entry) => !this.#objection(entry, device));
    return fitting.filter(isInRange);
  }

  /** Replaces the whole list. A removed profile is deactivated; a changed one stays as it is, and may retry. */
  setProfiles(profiles: readonly ProfileEntry[]): void {
    const before = this.catalog;
    this.policy.setProfiles(profiles);
    const isTimestamp = (property: string): boolean => property === 'connection.timestamp';
    for (const entry of new Set([...before.entries, ...this.catalog.entries])) {
      const { uuid } = entry.profile.connection;
      const old = before.get(uuid)?.profile;
      const fresh = this.catalog.get(uuid)?.profile;
      if (old !== fresh && !(old && fresh && changedProperties(old, fresh).every(isTimestamp)))
        this.policy.retries.reset(uuid);
    }
    for (const activation of this.all) {
      if (!this.catalog.get(activation.uuid)) void activation.end({ reason: 'connection-removed', deleteLink: true });
    }
  }

  /** Gives the profile's activations its stored `metered` and `zone`, which need no reapply. */
  applyImmediateProperties(uuid: string): void {
    const stored = this.catalog.get(uuid)?.profile.connection;
    for (const activation of this.all)
      if (stored && activation.uuid === uuid) activation.setImmediateProperties(stored);
  }

  setConfig(config: Config): void {
    this.context.config = config;
    for (const device of this.devices.values()) device.assess(config);
    this.policy.reconsider();
    this.refreshHostname();
  }

  setEnabled(enabled: boolean): void {
    this.policy.enabled = enabled;
    for (const activation of enabled ? [] : this.all) void activation.end({ reason: 'sleeping', deleteLink: true });
    for (const { profile } of enabled ? this.catalog.entries : []) this.policy.retries.reset(profile.connection.uuid);
    for (const device of enabled ? this.devices.values() : []) device.autoconnect = true;
    this.policy.reconsider();
  }

  setWifiEnabled(enabled: boolean): void {
    this.wifiEnabled = enabled;
    for (const device of enabled ? this.devices.values() : []) {
      if (device.radio) this.policy.retries.resetDevice(device.link.name);
    }
    this.policy.reconsider();
  }

  /** Stops with the network as it is, the state files current, and advertisements handed to the kernel. */
  override async leave(): Promise<void> {
    const ending = this.all.filter((each) => each.effective.connection['down-on-poweroff'] === 1 && !each.mayCarryRoot);
    if (ending.length > 0 && (await isShuttingDown(this.context))) {
      for (const { uuid } of ending) this.policy.retries.block(uuid);
      // No other profile is to take their place.
      for (const { device } of ending) if (device) device.autoconnect = false;
      await Promise.all(ending.map((activation) => activation.end({ reason: 'sleeping' })));
    }
    await super.leave();
  }

  /** Chooses the host name anew, as after a change of /etc/hostname. */
  refreshHostname(): void {
    this.publisher.hostname.reread();
    this.publisher.touch();
  }

  /** Keeps the profile from autoconnecting until it is activated or changed. Call this after `setProfiles`. */
  blockAutoconnect(uuid: string): void {
    this.policy.retries.block(uuid);
  }

  /** Replaces what the device is doing, and brings up a controller or parent that the profile needs. */
  activate(uuid: string, view?: DeviceView, inPlaceOfStored?: Profile): ActivationView {
    if (!this.policy.enabled) throw new EngineError('disabled', 'networking is switched off');
    const entry = this.catalog.get(uuid);
    if (entry) return this.#activate(entry, view && this.#device(view), new Set(), inPlaceOfStored);
    const type = this.catalog.all.find(({ profile }) => profile.connection.uuid === uuid)?.profile.connection.type;
    if (type === undefined) throw new EngineError('unknown-profile', `there is no profile ${uuid}`);
    if (type.startsWith('ovs-'))
      throw new EngineError('not-available', 'it has no link; activate a card or an internal interface of its bridge');
    throw new EngineError('not-available', `${type} profiles are kept but not supported; use NetworkManager for it`);
  }

  /** The profile stays down until it is activated or changed. */
  async deactivate(view: ActivationView): Promise<void> {
    const activation = this.all.find(({ id, ending }) => id === view.id && !ending);
    if (!activation) throw new EngineError('not-active', `'${view.profile.connection.id}' is not active`);
    this.policy.retries.block(activation.uuid);
    await activation.end({ reason: 'user-requested', deleteLink: true });
  }

  /** Also switches the device's autoconnect off, and deletes a link that we made. */
  async disconnect(view: DeviceView): Promise<void> {
    const device = this.#device(view);
    const { external, link } = device;
    const activation = device.activation && activationOn(device);
    if (!activation && !external) throw new EngineError('not-active', `${link.name} is not active`);
    this.setAutoconnect(device, false);
    if (activation && isVirtual(activation.profile)) this.policy.retries.block(activation.uuid);
    if (activation) return activation.end({ reason: 'user-requested', deleteLink: true });
    for (const family of FAMILIES)
      await removeExternal(this.context, link, await listRemovable(this.context, link, family, 'all'));
    // This comes last, since clients take the change of state for the end of the job.
    device.claim(undefined);
    this.policy.reconsider();
  }

  /**
   * Changes only what differs, and resolves once static addresses can be used. The default is the stored profile.
   * Addresses and routes that others added are removed, unless `keepsExternal` is set.
   */
  async reapply(view: DeviceView, given?: Profile, keepsExternal = false): Promise<void> {
    const device = this.#device(view);
    const activation = device.activation && activationOn(device);
    if (!activation?.hasLink) throw new EngineError('not-active', `${device.link.name} is not active`);
    const entry = given ? activation.entry : (this.catalog.get(activation.uuid) ?? activation.entry);
    const profile = given ?? entry.profile;
    const ofLink = changedProperties(activation.profile, profile).filter(
      (property) => !OF_ADDRESSES.test(property) && !OF_LOG_IN.test(property),
    );
    // pppd negotiates an address family only as the session begins.
    const negotiates = (each: Profile, family: Family): boolean => !/^(disabled|ignore)$/.test(methodOf(each, family));
    const toggled = FAMILIES.find((family) => negotiates(profile, family) !== negotiates(activation.profile, family));
    const fixed =
      dials(profile) && toggled ? `ipv${toggled}.method` : ofLink.find((property) => !OF_LINK.test(property));
    if (fixed) throw new EngineError('incompatible', `${fixed} cannot be reapplied; activate the profile again`);
    await activation.reapply(entry, profile, ofLink.length > 0, keepsExternal);
  }

  setManaged(view: DeviceView, managed: boolean): void {
    const device = this.#device(view);
    device.setManaged(managed, this.context.config);
    this.publisher.touch(device);
    this.policy.reconsider();
  }

  setAutoconnect(view: DeviceView, autoconnect: boolean): void {
    this.#device(view).autoconnect = autoconnect;
    this.policy.reconsider();
  }

  async deleteDevice(view: DeviceView): Promise<void> {
    const device = this.#device(view);
    const [link, current] = [device.link, activationOn(device)];
    if (link.kind === undefined) throw new EngineError('not-software', `${link.name} is not a virtual link`);
    if (current) this.policy.retries.block(current.uuid);
    await current?.end({ reason: 'user-requested' });
    // A PPP link has gone with its session.
    if (!current || !dials(current.profile) || link.kind !== 'ppp')
      await this.context.platform.kernel.deleteLink(link.index);
  }

  /** Adds 20,000 to the metric of the device's default routes, while its connectivity check fails. */
  penalize(view: DeviceView, family: Family, penalized: boolean): void {
    const stack = this.devices.get(view.link.index)?.current?.stack;
    if (stack?.started) stack.family(family).penalize(penalized);
  }

  #device({ link }: DeviceView): Device {
    const device = this.devices.get(link.index);
    if (!device) throw new EngineError('unknown-device', `${link.name} has been removed`);
    return device;
  }

  /** Why a request for the profile on this device is refused. */
  #objection({ profile }: ProfileEntry, device: Device): string | undefined {
    const { facts, managed, settings, link } = device;
    const match = matchesDevice(profile, facts, this.context.kernelArguments);
    if (!match.matches) return match.reason;
    if (!managed.managed && ['udev-pending', 'unmanaged-devices', 'ifupdown'].includes(managed.by))
      return managed.reason;
    if (!settings.allows(profile)) return 'allowed-connections rules it out';
    if (device.radio?.problem) return device.radio.problem;
    const needsWire =
      needsCarrier(facts.type) && !isVirtual(profile) && asksForAddress(profile) && !hasStaticAddress(profile);
    return needsWire && link.up && !link.carrier && !settings.ignoreCarrier ? 'the device has no carrier' : undefined;
  }

  /** Chooses the device that has the profile already, else a free one, else any that fits. */
  #placeFor(entry: ProfileEntry, given: Device | undefined): Device | string {
    const { profile } = entry;
    const { id, uuid } = profile.connection;
    const refuse = (why: string): EngineError =>
      new EngineError('not-available', `'${id}' cannot be activated: ${why}`);
    if (isVirtual(profile)) {
      const parent = parentDevice(this.network, profile);
      if (parentOf(profile) && !parent && !this.catalog.parentOf(profile)) throw refuse('its parent link is missing');
      const name = virtualName(
        profile,
        parent?.link.name ?? this.catalog.parentOf(profile)?.profile.connection['interface-name'],
      );
      if (name === undefined) throw refuse('it has no interface name');
      if (given && given.link.name !== name) throw refuse(`it is for ${name}`);
      return this.network.deviceNamed(name) ?? name;
    }
    const rank = ({ current, managed, link }: Device): number =>
      (current?.uuid === uuid && !mayBeActiveTwice(profile) ? 0 : 4) +
      (managed.managed ? 0 : 4) +
      (current ? 2 : 0) +
      (link.carrier ? 0 : 1);
    const devices = given ? [given] : [...this.devices.values()].sort((a, b) => rank(a) - rank(b));
    const device = devices.find((each) => this.#objection(entry, each) === undefined);
    if (device) return device;
    const meant = given ?? this.network.deviceNamed(profile.connection['interface-name'] ?? '');
    if (!meant) throw new EngineError('unknown-device', `no device fits '${id}'`);
    throw refuse(`on ${meant.link.name}, ${this.#objection(entry, meant)}`);
  }

  #activate(
    entry: ProfileEntry,
    given: Device | undefined,
    visited: Set<ProfileEntry>,
    profile = entry.profile,
  ): Activation {
    const { catalog, policy } = this;
    const place = this.#placeFor({ profile }, given);
    visited.add(entry);
    const controller = catalog.controllerOf(profile);
    if (isPort(profile) && !controller && !controllerDevice(this.network, profile)) {
      throw new EngineError('not-available', `its controller ${profile.connection.controller} has no profile or link`);
    }
    const isIdle = (other: ProfileEntry): boolean =>
      !visited.has(other) && !this.all.some(({ uuid, ending }) => uuid === other.profile.connection.uuid && !ending);
    for (const needed of [controller, catalog.parentOf(profile)]) {
      if (needed && isIdle(needed)) this.#activate(needed, undefined, visited);
    }

    const ports = catalog.portsOf(profile);
    for (const { profile: own } of [entry, ...ports]) policy.retries.reset(own.connection.uuid);
    for (const other of mayBeActiveTwice(profile) ? [] : this.all) {
      if (other.uuid === profile.connection.uuid && other.device && other.device !== place)
        void other.end({ reason: 'new-activation' });
    }
    if (typeof place !== 'string') {
      place.autoconnect = true;
      if (!place.managed.managed) this.setManaged(place, true);
    }
    const activation = policy.start(entry, place, true, profile);
    for (const port of activation.effective.connection['autoconnect-ports'] === 1 ? ports.filter(isIdle) : []) {
      try {
        this.#activate(port, undefined, visited);
      } catch (error) {
        if (!(error instanceof EngineError)) throw error;
        this.context.log('warning', 'DEVICE', `${activation.name}: ${error.message}`);
      }
    }
    policy.reconsider();
    return activation;
  }
}

/** The daemon puts the addresses and routes of VPNs beside the engine's, and so shares its context. */
export type DaemonEngine = Engine & Pick<Core, 'context'>;

/** Start-up is complete once every candidate is decided, as in NetworkManager. */
export const startEngine = (options: EngineOptions): DaemonEngine =>
  new ServingEngine(options, { wait: 'all', timeout: Infinity });
