import { messageOf } from '../base/errors.ts';
import { sameMac } from '../net/mac.ts';
import type { Device } from './device.ts';
import type { Network } from './network.ts';

/** `ifname=NAME:MAC`. Each card is tried once, when udev has finished with it. */
export class Renames {
  readonly #network: Network;
  readonly #done: () => void;
  readonly #tried = new WeakSet<Device>();
  #busy = 0;

  constructor(network: Network, done: () => void) {
    this.#network = network;
    this.#done = done;
  }

  get isBusy(): boolean {
    return this.#busy > 0;
  }

  tick(): void {
    const { context, devices } = this.#network;
    if (context.hints.renames.length === 0 || context.mode === 'daemon') return;
    const moves = new Map<Device, string>();
    for (const device of devices.values()) {
      const { facts, link, managed } = device;
      // A bond, bridge or VLAN shares its card's address.
      const isCard = link.kind === undefined || facts.type === 'ethernet' || facts.type === 'veth';
      if (!isCard || managed.by === 'udev-pending' || this.#tried.has(device)) continue;
      this.#tried.add(device);
      const rename = context.hints.renames.find(({ mac }) => facts.mac !== undefined && sameMac(mac, facts.mac));
      if (rename && rename.name !== link.name) moves.set(device, rename.name);
    }
    if (moves.size > 0) void this.#renameAll(moves);
  }

  async #renameAll(moves: ReadonlyMap<Device, string>): Promise<void> {
    const network = this.#network;
    // A card that has a wanted name steps aside, which is also how two cards swap theirs.
    const inTheWay = [...moves.values()].flatMap((name) => network.deviceNamed(name) ?? []);
    const aside = inTheWay.filter((device) => moves.has(device) || (!device.link.up && !device.current));
    const vacated = [...moves.keys()]
      .map(({ link }) => link.name)
      .filter((name) => ![...moves.values()].includes(name));
    this.#busy++;
    await Promise.all(aside.map((device) => this.#rename(device, `renamed${device.link.index}`)));
    await Promise.all([...moves].map(([device, name]) => this.#rename(device, name)));
    const displaced = aside.filter((device) => !moves.has(device));
    await Promise.all(displaced.map((device, at) => this.#rename(device, vacated[at] ?? device.link.name)));
    this.#busy--;
    this.#done();
  }

  async #rename(device: Device, name: string): Promise<void> {
    const { platform, log } = this.#network.context;
    const { index, up, name: old } = device.link;
    if (name === old) return;
    try {
      await platform.kernel.changeLink(index, { name }).catch(async (error: unknown) => {
        // Before Linux 6.2 a link must be down for it, which one that has addresses cannot afford.
        if (!up || platform.kernel.addresses(index).some(({ address }) => !address.startsWith('fe80:'))) throw error;
        await platform.kernel.changeLink(index, { up: false });
        await platform.kernel.changeLink(index, { name });
      });
      log('info', 'DEVICE', `${old}: renamed to ${name}`);
    } catch (error) {
      log('warning', 'DEVICE', `${messageOf(error)}; give ifname= a name that no other link has, such as boot0`);
    }
  }
}
