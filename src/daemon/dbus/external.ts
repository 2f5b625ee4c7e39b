import type { ActivationView, DeviceView, IpView } from '../../engine/api.ts';
import { linkSettings, portSettings } from '../../engine/links/describe.ts';
import { typeNameOf } from '../../engine/links/index.ts';
import { type Family, familyOf, hostPrefix, isLinkLocal, networkOf } from '../../net/ip.ts';
import { NO_IP_CONFIG, type Route } from '../../net/ip-config.ts';
import { sameProfile } from '../../profile/inspect.ts';
import { normalizeProfile } from '../../profile/normalize.ts';
import type { DraftProfile, Profile } from '../../profile/profile.ts';
import { uuidFromBytes } from '../../profile/uuid.ts';
import { validateProfile } from '../../profile/validate.ts';
import type { DaemonServices, Persistence, SettingsEntry } from '../services.ts';
import { settingsError } from './errors.ts';
import type { KernelQueries } from './kernel-queries.ts';
import { compact } from './settings/codec.ts';

/** A veth that someone else made is used with an Ethernet profile. */
export const profileTypeOf = ({ facts, link }: DeviceView): string =>
  facts.type === 'veth' ? 'ethernet' : (typeNameOf(link) ?? facts.type);

const isMainDefault = ({ destination, attributes }: Route): boolean =>
  destination.length === 0 && (attributes?.table ?? 254) === 254;

interface Description {
  /** What it was made from. The kernel's objects are replaced when they change. */
  readonly sources: readonly unknown[];
  readonly profile: Profile;
  readonly isApplicable: boolean;
}

/**
 * Clients expect a connected device to have an active connection, and that to have a profile. For a device that
 * someone else configured, this makes both up from what the kernel says. The engine knows of neither.
 */
export class ExternalUse implements ActivationView {
  readonly id = 0;
  readonly state = 'activated';
  readonly reason = 'none';
  readonly problem = undefined;
  readonly controller = undefined;
  readonly hasMeteredLease = false;
  readonly uuid: string;
  #number: number;
  #wasStored = false;
  #description: Description | undefined;

  constructor(
    readonly device: DeviceView,
    private readonly services: DaemonServices,
    private readonly queries: KernelQueries,
  ) {
    this.uuid = uuidFromBytes(services.platform.random.bytes(16), 4);
    this.#number = services.settings.reserveNumber();
  }

  /** The stored profile, once a client has changed or saved the description. */
  get entry(): SettingsEntry {
    const { settings } = this.services;
    const stored = settings.find(this.uuid);
    if (!stored && this.#wasStored) this.#number = settings.reserveNumber();
    this.#wasStored = stored !== undefined;
    return stored ?? { profile: this.profile, number: this.#number, unsaved: true, generated: true, volatile: true };
  }

  get profile(): Profile {
    return this.#described.profile;
  }

  /** Whether the description is complete enough to be applied. */
  get isApplicable(): boolean {
    return this.#described.isApplicable;
  }

  ip(family: Family): IpView {
    const addresses = this.services.platform.kernel.addresses(this.device.link.index);
    const routes = this.queries.routes(this.device).filter((route) => familyOf(route.destination.address) === family);
    return {
      ...NO_IP_CONFIG,
      addresses: addresses.filter(({ address }) => familyOf(address) === family),
      routes,
      gateway: routes.find(isMainDefault)?.gateway,
    };
  }

  /** Makes `profile`, which has this one's UUID, a real one under the same path. */
  store(profile: Profile, persistence: Persistence): SettingsEntry {
    if (!this.isApplicable) {
      const message = `another program set ${this.device.link.name} up in a way that this profile cannot describe in full; add a new one`;
      throw settingsError('ReadOnlyConnection', message);
    }
    return this.services.settings.add(profile, persistence === 'keep' ? 'memory' : persistence, this.#number);
  }

  get #described(): Description {
    const { link } = this.device;
    const { kernel } = this.services.platform;
    const related = [link.controller, link.parent].map((index) => kernel.links.get(index ?? 0));
    const sources = [link, ...related, ...kernel.addresses(link.index), ...this.queries.routes(this.device)];
    const last = this.#description;
    if (last?.sources.length === sources.length && last.sources.every((each, at) => each === sources[at])) return last;

    const type = profileTypeOf(this.device);
    const [ofLink, ofPort] = [linkSettings(type, link, kernel.links), portSettings(link, kernel.links)];
    const connection = { id: link.name, uuid: this.uuid, type, 'interface-name': link.name, autoconnect: false };
    const hasIp = (ofPort?.connection?.['port-type'] ?? 'vrf') === 'vrf';
    const profile = normalizeProfile({
      ...ofLink,
      ...ofPort,
      connection: { ...connection, ...ofPort?.connection },
      ...(hasIp && { ipv4: this.#describeIp(4), ipv6: this.#describeIp(6) }),
    } as DraftProfile);
    const isApplicable = ofLink !== undefined && ofPort !== undefined && validateProfile(profile).length === 0;
    // An equal profile stays the same object, as clients are told of each new one.
    const kept = last && sameProfile(last.profile, profile) ? last.profile : profile;
    this.#description = { sources, profile: kept, isApplicable };
    return this.#description;
  }

  #describeIp(family: Family): object {
    const { addresses: all, gateway } = this.ip(family);
    const global = all.filter(({ address }) => !isLinkLocal(address));
    const fixed = global.filter(({ validUntil = Infinity }) => validUntil === Infinity);
    // A profile has no point-to-point addresses, so the far end of one becomes a route.
    const addresses = fixed.map(({ address, length, peer }) => (peer ? hostPrefix(address) : { address, length }));
    const toPeers = fixed.flatMap(({ peer, length }) =>
      peer ? { destination: networkOf({ address: peer, length }) } : [],
    );
    if (fixed.length < global.length) return { method: 'auto', addresses };
    if (fixed.length === 0) {
      const isLoopback = this.device.link.hardware === 'loopback';
      // A link that has no carrier yet has no link-local IPv6 address either, and the kernel should still give it one.
      const none = family === 4 ? 'disabled' : 'ignore';
      return { method: isLoopback ? 'auto' : all.length > 0 ? 'link-local' : none };
    }
    const routes = this.queries
      .routes(this.device)
      .filter((route) => familyOf(route.destination.address) === family && !isMainDefault(route))
      .filter(({ protocol, gateway }) => gateway !== undefined || protocol === 'boot' || protocol === 'static')
      .map(({ destination, gateway, metric, attributes }) => compact({ destination, gateway, metric, attributes }));
    return { method: 'manual', addresses, gateway, routes: [...toPeers, ...routes] };
  }
}
