import type { ActivationView, DeviceView, IpView } from '../../engine/api.ts';
import { type Family, familyOf, isLinkLocal } from '../../net/ip.ts';
import { NO_IP_CONFIG, type Route } from '../../net/ip-config.ts';
import { normalizeProfile } from '../../profile/normalize.ts';
import type { DraftProfile, Profile } from '../../profile/profile.ts';
import { uuidFromBytes } from '../../profile/uuid.ts';
import type { DaemonServices, Persistence, SettingsEntry } from '../services.ts';
import { settingsError } from './errors.ts';
import type { KernelQueries } from './kernel-queries.ts';
import { compact } from './settings/codec.ts';

/** Where a device's type is not also its profiles'. */
const PROFILE_TYPES: Readonly<Record<string, string>> = { veth: 'ethernet', iptunnel: 'ip-tunnel', macvtap: 'macvlan' };

/** Types whose profile needs to say nothing about the link itself. */
const PLAIN_TYPES = ['ethernet', 'loopback', 'dummy'];

export const profileTypeOf = ({ facts }: DeviceView): string => PROFILE_TYPES[facts.type] ?? facts.type;

const isMainDefault = ({ destination, attributes }: Route): boolean =>
  destination.length === 0 && (attributes?.table ?? 254) === 254;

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
  readonly #uuid: string;
  #number: number;
  #wasStored = false;

  constructor(
    readonly device: DeviceView,
    private readonly services: DaemonServices,
    private readonly queries: KernelQueries,
  ) {
    this.#uuid = uuidFromBytes(services.platform.random.bytes(16), 4);
    this.#number = services.settings.reserveNumber();
  }

  /** The stored profile, once a client has changed or saved the description. */
  get entry(): SettingsEntry {
    const { settings } = this.services;
    const stored = settings.find(this.#uuid);
    if (!stored && this.#wasStored) this.#number = settings.reserveNumber();
    this.#wasStored = stored !== undefined;
    return stored ?? { profile: this.profile, number: this.#number, unsaved: true, generated: true, volatile: true };
  }

  get profile(): Profile {
    const { name } = this.device.link;
    const type = profileTypeOf(this.device);
    return normalizeProfile({
      connection: { id: name, uuid: this.#uuid, type, 'interface-name': name, autoconnect: false },
      ipv4: this.#describe(4),
      ipv6: this.#describe(6),
    } as DraftProfile);
  }

  /** Whether the description is complete enough to be applied. */
  get isApplicable(): boolean {
    return PLAIN_TYPES.includes(profileTypeOf(this.device));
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
      const message = `this profile only describes ${this.device.link.name}, which another program set up; add a new one`;
      throw settingsError('ReadOnlyConnection', message);
    }
    return this.services.settings.add(profile, persistence === 'keep' ? 'memory' : persistence, this.#number);
  }

  #describe(family: Family): object {
    const { addresses: all, routes: allRoutes, gateway } = this.ip(family);
    const global = all.filter(({ address }) => !isLinkLocal(address));
    const fixed = global.filter(({ validUntil = Infinity }) => validUntil === Infinity);
    const addresses = fixed.map(({ address, length }) => ({ address, length }));
    if (fixed.length < global.length) return { method: 'auto', addresses };
    if (fixed.length === 0) {
      const isLoopback = this.device.link.hardware === 'loopback';
      return { method: isLoopback ? 'auto' : all.length > 0 ? 'link-local' : 'disabled' };
    }
    const routes = allRoutes
      .filter((route) => route.gateway !== undefined && !isMainDefault(route))
      .map(({ destination, gateway, metric, attributes }) => compact({ destination, gateway, metric, attributes }));
    return { method: 'manual', addresses, gateway, routes };
  }
}
