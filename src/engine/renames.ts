import { messageOf } from '../base/errors.ts';
import { sameMac } from '../net/mac.ts';
import type { Rename } from '../state/boot-hints.ts';
import type { Device } from './device.ts';
import type { Network } from './network.ts';

const spareName = ({ link }: Device): string => `renamed${link.index}`;

export function wantedName({ facts, link }: Device, renames: readonly Rename[]): string | undefined {
  // A bond, bridge or VLAN shares its card's address.
  const isCard = link.kind === undefined || facts.type === 'ethernet' || facts.type === 'veth';
  const rename = renames.find(({ mac }) => facts.mac !== undefined && sameMac(mac, facts.mac));
  return isCard && rename?.name !== link.name ? rename?.name : undefined;
}

/**
 * A card that has a wanted name steps aside, which is also how two cards swap theirs. One that is not to move
 * is displaced to a name that has come free, if there is one.
 */
export function makingWay(
  moves: ReadonlyMap<Device, string>,
  deviceNamed: (name: string) => Device | undefined,
): { aside: Device[]; displaced: Map<Device, string> } {
  const wanted = [...moves.values()];
  const inTheWay = wanted.flatMap((name) => deviceNamed(name) ?? []);
  const aside = inTheWay.filter((device) => moves.has(device) || (!device.link.up && !device.current));
  const vacated = [...moves.keys()].map(({ link }) => link.name).filter((name) => !wanted.includes(name));
  const others = aside.filter((device) => !moves.has(device));
  return { aside, displaced: new Map(others.map((device, at) => [device, vacated[at] ?? spareName(device)])) };
}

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
      if (device.managed.by === 'udev-pending' || this.#tried.has(device)) continue;
      this.#tried.add(device);
      const name = wantedName(device, context.hints.renames);
      if (name !== undefined) moves.set(device, name);
    }
    if (moves.size > 0) void this.#renameAll(moves);
  }

  async #renameAll(moves: ReadonlyMap<Device, string>): Promise<void> {
    const { aside, displaced } = makingWay(moves, (name) => this.#network.deviceNamed(name));
    this.#busy++;
    await Promise.all(aside.map((device) => this.#rename(device, spareName(device))));
    await Promise.all([...moves].map(([device, name]) => this.#rename(device, name)));
    await Promise.all([...displaced].map(([device, name]) => this.#rename(device, name)));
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
