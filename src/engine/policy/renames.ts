import { messageOf } from '../../base/errors.ts';
import type { Instant } from '../../base/time.ts';
import type { Rename } from '../../state/boot-hints.ts';
import { raise } from '../activation/link-setup.ts';
import type { Device } from '../device/device.ts';
import { hasMac } from '../device/matching.ts';
import type { Network } from '../device/network.ts';
import { isPortOfNic, meantByMac } from '../device/shared-mac.ts';

const spareName = ({ link }: Device): string => `renamed${link.index}`;

/** A bond, bridge or VLAN shares its card's address. */
const isCard = ({ link, facts }: Device): boolean =>
  link.kind === undefined || facts.type === 'ethernet' || facts.type === 'veth';

/** The cards that an `ifname=` could mean. There are several only where nothing but a cable can tell them apart. */
export function candidatesFor({ name, mac }: Rename, devices: readonly Device[]): Device[] {
  const links = devices.map(({ link }) => link);
  const cards = devices.filter((device) => hasMac(device, mac) && isCard(device) && !isPortOfNic(device.link, links));
  const named = cards.find(({ link }) => link.name === name);
  if (named) return [named];
  const meant = meantByMac(cards, links);
  const plugged = meant.find(({ link }) => link.carrier);
  return plugged ? [plugged] : meant;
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
  const moving = [...moves.keys()].map(({ link }) => link);
  const aside = inTheWay.filter(
    (device) => moves.has(device) || (!device.current && (!device.link.up || isPortOfNic(device.link, moving))),
  );
  const vacated = [...moves.keys()].map(({ link }) => link.name).filter((name) => !wanted.includes(name));
  const others = aside.filter((device) => !moves.has(device));
  return { aside, displaced: new Map(others.map((device, at) => [device, vacated[at] ?? spareName(device)])) };
}

/** Carries out `ifname=NAME:MAC`. Each card is tried once, when udev has finished with it. */
export class Renames {
  readonly #tried = new WeakSet<Device>();
  #isRenaming = false;
  #awaitsCarrier = false;

  constructor(
    private readonly network: Network,
    private readonly done: () => void,
  ) {}

  get isBusy(): boolean {
    return this.#isRenaming || this.#awaitsCarrier;
  }

  /** Runs in every pass, and returns the next deadline. */
  tick(now: Instant): Instant {
    const { context, devices } = this.network;
    if (context.hints.renames.length === 0 || !context.behavior.renamesLinks || this.#isRenaming) return Infinity;
    let next = Infinity;
    const moves = new Map<Device, string>();
    const hadToWait = this.#awaitsCarrier;
    this.#awaitsCarrier = false;
    const all = [...devices.values()];
    for (const rename of context.hints.renames) {
      const candidates = candidatesFor(rename, all);
      const [first] = candidates;
      if (!first || candidates.some((each) => each.managed.by === 'udev-pending' || this.#tried.has(each))) continue;
      const deadline = first.seenAt + first.settings.carrierWaitTimeout;
      if (candidates.length > 1 && now < deadline) {
        next = Math.min(next, deadline);
        this.#awaitsCarrier = true;
        for (const candidate of candidates) void raise(this.network, candidate);
        continue;
      }
      this.#tried.add(first);
      if (first.link.name !== rename.name) moves.set(first, rename.name);
    }
    if (moves.size > 0) void this.#renameAll(moves);
    else if (hadToWait && !this.#awaitsCarrier) this.done();
    return next;
  }

  async #renameAll(moves: ReadonlyMap<Device, string>): Promise<void> {
    const { aside, displaced } = makingWay(moves, (name) => this.network.deviceNamed(name));
    this.#isRenaming = true;
    await Promise.all(aside.map((device) => this.#rename(device, spareName(device))));
    await Promise.all([...moves].map(([device, name]) => this.#rename(device, name)));
    await Promise.all([...displaced].map(([device, name]) => this.#rename(device, name)));
    this.#isRenaming = false;
    this.done();
  }

  async #rename(device: Device, name: string): Promise<void> {
    const { platform, log } = this.network.context;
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
