import type { Log } from '../../base/log.ts';
import { type Cancel, seconds } from '../../base/time.ts';
import { type Config, checksConnectivity } from '../../config/config.ts';
import { deviceSettings } from '../../config/devices.ts';
import type { DeviceView } from '../../engine/api.ts';
import type { Engine } from '../../engine/engine.ts';
import { FAMILIES, type Family, type Ip, isLinkLocal, parseIp } from '../../net/ip.ts';
import type { Platform } from '../../platform-api.ts';
import type { ConnectivityState } from '../services.ts';
import { Checker, type CheckSettings } from './checker.ts';
import { defaultRouteIndex } from './default-route.ts';
import type { FetchPage, Verdict } from './request.ts';

export interface MonitorOptions {
  readonly engine: Engine;
  readonly platform: Pick<Platform, 'clock' | 'kernel' | 'sockets'>;
  readonly log: Log;
  readonly config: () => Config;
  readonly fetchPage: FetchPage;
  /** Resolves once resolv.conf is current. */
  readonly dnsSettled: () => Promise<void>;
  readonly onChange: () => void;
}

/** One family of one device that is being checked. */
interface Path {
  /** All that the result depends on. When it changes, the checks start again. */
  basis: string;
  state: ConnectivityState;
  checker?: Checker;
}

const WORST_FIRST: readonly ConnectivityState[] = ['unknown', 'none', 'limited', 'portal', 'full'];

/** Whoever configures a device adds its routes a moment after its addresses, and their routes do not wake us. */
const FOREIGN_ROUTE_DELAY = seconds(1);

const isUp = ({ state, link }: DeviceView): boolean => state === 'activated' && link.hardware !== 'loopback';

const ipLinkOf = (device: DeviceView): DeviceView['link'] => (device.activation?.ipDevice ?? device).link;

/** Knows how far each device reaches, and moves the default route away from one that fails its check. */
export class ConnectivityMonitor {
  readonly #options: MonitorOptions;
  readonly #paths: Record<Family, Map<DeviceView, Path>> = { 4: new Map(), 6: new Map() };
  readonly #lookups = new Map<string, Promise<Ip[]>>();
  #defaultRouteIndexes: readonly (number | undefined)[] = [];
  #externals = '';
  #cancelSecondLook: Cancel | undefined;

  constructor(options: MonitorOptions) {
    this.#options = options;
  }

  get state(): ConnectivityState {
    const devices = [...this.#options.engine.devices.values()].filter(isUp);
    const ranks = devices.flatMap((device) => FAMILIES.map((family) => WORST_FIRST.indexOf(this.of(device, family))));
    return WORST_FIRST[Math.max(WORST_FIRST.indexOf('none'), ...ranks)] ?? 'none';
  }

  of(device: DeviceView, family: Family): ConnectivityState {
    if (device.link.hardware === 'loopback') return 'unknown';
    if (!isUp(device)) return 'none';
    return this.#paths[family].get(device)?.state ?? (this.hasDefaultRoute(device) ? 'full' : 'limited');
  }

  hasDefaultRoute(device: DeviceView): boolean {
    if (device.external) return this.#defaultRouteIndexes.includes(device.link.index);
    const isDefault = (family: Family): boolean =>
      device.activation?.ip(family)?.routes.some(({ destination }) => destination.length === 0) ?? false;
    return FAMILIES.some(isDefault);
  }

  /** After any change of devices or configuration. */
  update(): void {
    const { engine, config } = this.#options;
    const devices = [...engine.devices.values()].filter(isUp);
    this.#followExternal(devices.filter(({ external }) => external));
    const settings = config().connectivity;
    const isOn = checksConnectivity(settings);
    const checked = new Set(devices.filter(({ facts }) => isOn && deviceSettings(config(), facts).checkConnectivity));
    for (const family of FAMILIES) {
      for (const [device, { checker }] of this.#paths[family]) {
        if (checked.has(device)) continue;
        checker?.stop();
        this.#paths[family].delete(device);
      }
      for (const device of devices) {
        if (isOn && checked.has(device)) this.#follow(device, family, settings);
        else engine.penalize(device, family, false);
      }
    }
  }

  async checkNow(): Promise<void> {
    await Promise.all([this.#findDefaultRoutes(), ...this.#checkers().map((checker) => checker.checkNow())]);
  }

  stop(): void {
    this.#cancelSecondLook?.();
    for (const checker of this.#checkers()) checker.stop();
  }

  #checkers(): Checker[] {
    return FAMILIES.flatMap((family) => [...this.#paths[family].values()]).flatMap(({ checker }) => checker ?? []);
  }

  #addressesOf(device: DeviceView): Ip[] {
    const link = ipLinkOf(device);
    const usable = this.#options.platform.kernel.addresses(link.index).filter(({ state }) => state === 'usable');
    return usable.map(({ address }) => address).filter((address) => !isLinkLocal(address));
  }

  #followExternal(devices: readonly DeviceView[]): void {
    const externals = devices.map(
      (device) => `${device.link.index} ${device.link.carrier} ${this.#addressesOf(device)}`,
    );
    if (externals.join() === this.#externals) return;
    this.#externals = externals.join();
    const { clock } = this.#options.platform;
    this.#cancelSecondLook?.();
    this.#cancelSecondLook = clock.at(clock.now() + FOREIGN_ROUTE_DELAY, () => void this.#findDefaultRoutes());
    void this.#findDefaultRoutes();
  }

  async #findDefaultRoutes(): Promise<void> {
    const { platform, onChange } = this.#options;
    const indexes = await Promise.all(FAMILIES.map((family) => defaultRouteIndex(platform.kernel, family)));
    if (indexes.join() === this.#defaultRouteIndexes.join()) return;
    this.#defaultRouteIndexes = indexes;
    onChange();
  }

  #follow(device: DeviceView, family: Family, settings: CheckSettings): void {
    const { platform, fetchPage, log, onChange } = this.#options;
    const ip = device.activation?.ip(family);
    const addresses = this.#addressesOf(device).filter((address) => parseIp(address, family));
    const reaches = device.link.carrier && addresses.length > 0;
    const isRouted = device.external || !!ip?.routes.some((route) => route.gateway || route.destination.length === 0);
    const basis = JSON.stringify([
      device.activation?.id,
      reaches,
      addresses,
      isRouted,
      ip?.gateway,
      ip?.nameServers,
      settings,
    ]);
    const path = this.#paths[family].get(device) ?? { basis: '', state: 'unknown' };
    if (path.basis === basis) return;
    this.#paths[family].set(device, path);
    path.basis = basis;
    path.checker?.stop();
    path.checker = undefined;
    if (!reaches || !isRouted) {
      this.#settle(device, family, path, reaches ? 'limited' : 'none');
      return;
    }
    let lastCause = '';
    const report = ({ state, reason }: Verdict): void => {
      const isNews = state !== path.state;
      // The first check may fail for a passing cause, and later ones for one that needs the user. Figures vary anyway.
      const cause = reason.replace(/\d+/g, '');
      log(
        isNews || cause !== lastCause ? 'info' : 'debug',
        'CONCHECK',
        `${device.link.name}: IPv${family} connectivity is ${state}: ${reason}`,
      );
      lastCause = cause;
      if (!isNews) return;
      this.#settle(device, family, path, state);
      onChange();
    };
    const { clock } = platform;
    const link = (): DeviceView['link'] => ipLinkOf(device);
    path.checker = new Checker({ clock, resolve: this.#resolve, fetchPage, link, family, settings, report });
  }

  #settle(device: DeviceView, family: Family, path: Path, state: Verdict['state']): void {
    path.state = state;
    this.#options.engine.penalize(device, family, state !== 'full');
  }

  /** Devices share a look-up, as each one holds a thread for as long as a dead name server is waited for. */
  readonly #resolve = async (host: string): Promise<readonly Ip[]> => {
    const address = parseIp(host);
    if (address !== undefined) return [address];
    const { platform, dnsSettled } = this.#options;
    await dnsSettled();
    const lookup = this.#lookups.get(host) ?? platform.sockets.resolve(host).finally(() => this.#lookups.delete(host));
    this.#lookups.set(host, lookup);
    return lookup;
  };
}
