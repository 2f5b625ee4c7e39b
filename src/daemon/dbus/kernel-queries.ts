import type { DeviceView } from '../../engine/api.ts';
import { type Attribute, u32 } from '../../net/attributes.ts';
import { FAMILIES } from '../../net/ip.ts';
import { LOCAL_TABLE } from '../../net/ip-config.ts';
import type { Kernel, KernelRoute, RouteProtocol } from '../../platform-api.ts';
import { sameValue } from './bus/message.ts';

/** Not those of routing daemons, which may have a million. */
const PROTOCOLS: readonly RouteProtocol[] = ['kernel', 'boot', 'static', 'ra', 'dhcp'];

const WIREGUARD = { family: 'wireguard', version: 1, command: 0, dump: true };
const WGDEVICE_A_IFINDEX = 1;
const WGDEVICE_A_PRIVATE_KEY = 3;
const WGDEVICE_A_PEERS = 8;

/** What the kernel tells only when asked. Asking waits for a client that wants to know, so it costs no wake-ups. */
export class KernelQueries {
  #routes = new Map<number, KernelRoute[]>();
  readonly #wireguard = new WeakMap<DeviceView, readonly Attribute[]>();
  #underWay: Promise<boolean> | undefined;

  constructor(
    private readonly kernel: Kernel,
    private readonly devices: ReadonlyMap<number, DeviceView>,
  ) {}

  /** Of an external device, all. Of any other, those that the kernel or `ip route add` made. */
  routes({ link }: DeviceView): readonly KernelRoute[] {
    return this.#routes.get(link.index) ?? [];
  }

  /** Without its keys and peers, but for the public key. */
  wireguard(device: DeviceView): readonly Attribute[] {
    return this.#wireguard.get(device) ?? [];
  }

  /** Resolves to whether anything is different. What cannot be read stays as it was. */
  refresh(): Promise<boolean> {
    const devices = [...this.devices.values()];
    const known = (): unknown[] => devices.map((device) => [this.routes(device), this.wireguard(device)]);
    const before = known();
    this.#underWay ??= Promise.allSettled([
      this.#readRoutes(),
      ...devices.filter(({ link }) => link.kind === 'wireguard').map((device) => this.#readWireguard(device)),
    ]).then(() => {
      this.#underWay = undefined;
      return !sameValue(before, known());
    });
    return this.#underWay;
  }

  async #readRoutes(): Promise<void> {
    const dumps = await Promise.all(FAMILIES.map((family) => this.kernel.routes(family, PROTOCOLS)));
    this.#routes = new Map();
    for (const route of dumps.flat()) {
      const isShown =
        this.devices.get(route.index)?.external || route.protocol === 'kernel' || route.protocol === 'boot';
      if (route.attributes?.table === LOCAL_TABLE || !isShown) continue;
      const routes = this.#routes.get(route.index) ?? [];
      routes.push(route);
      this.#routes.set(route.index, routes);
    }
  }

  async #readWireguard(device: DeviceView): Promise<void> {
    const request = { ...WIREGUARD, attributes: [u32(WGDEVICE_A_IFINDEX, device.link.index)] };
    const [attributes = []] = await this.kernel.genericRequest(`read ${device.link.name}`, request);
    const harmless = attributes.filter(({ type }) => type !== WGDEVICE_A_PRIVATE_KEY && type !== WGDEVICE_A_PEERS);
    this.#wireguard.set(device, harmless);
  }
}
