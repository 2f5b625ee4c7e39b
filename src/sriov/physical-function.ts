/** Gives a card the VFs that `[sriov]` or NetworkManager.conf asks for, and takes them away again. */

import { messageOf } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import { inTurn } from '../base/turns.ts';
import type { Link } from '../net/link.ts';
import type { Platform } from '../platform-api.ts';
import { usableVfs } from '../profile/syntax/virtual-functions.ts';
import {
  type CardDifference,
  cardDifference,
  type Originals,
  originalsPath,
  readOriginals,
  type Sriov,
  sriovForCount,
  vfDifferences,
} from './difference.ts';
import { setEswitch } from './eswitch.ts';
import { type CardDevice, cardDeviceOf, probeVfs, setAutoprobe, setVfCount, vfLinkNames, whyTooMany } from './sysfs.ts';
import { setVf } from './virtual-functions.ts';

export interface SriovContext {
  readonly platform: Platform;
  readonly log: Log;
  readonly hints?: { readonly networkRoot: boolean };
}

/** Stands for each card in `inTurn`, by interface index. */
const queues = new Map<number, object>();

/** Each change is worked out from the card as it is, so two must not overlap. */
function changeCard<T>(platform: Platform, link: Link, change: (device?: CardDevice) => Promise<T>): Promise<T> {
  const queue = queues.get(link.index) ?? {};
  queues.set(link.index, queue);
  return inTurn(queue, () =>
    change(cardDeviceOf(platform.files, platform.kernel.links.get(link.index)?.name ?? link.name)),
  );
}

/** A card of a machine with a network root keeps its VFs while one of them is up. */
function mustKeepVfs({ platform, log, hints }: SriovContext, device: CardDevice): boolean {
  const names = hints?.networkRoot ? vfLinkNames(platform.files, device) : [];
  const busy = names.find((name) => platform.kernel.linkNamed(name)?.up);
  if (busy) log('warning', 'DEVICE', `${device.name} keeps its VFs, as ${busy} may carry the root file system; reboot`);
  return busy !== undefined;
}

function requireRoom({ name }: Link, device: CardDevice | undefined, count: number, property: string): void {
  const problem = whyTooMany(name, device, count, property);
  if (problem) throw new Error(`${problem.message}; ${problem.fix}`);
}

class Change {
  /** The messages for the settings of VFs that the driver has refused. */
  readonly refusals: string[] = [];

  constructor(
    private readonly context: SriovContext,
    private readonly link: Link,
    private readonly device: CardDevice,
    /** Without them, nothing is noted for undoing. */
    private readonly originals?: Originals,
  ) {}

  async apply(sriov: Sriov): Promise<void> {
    const { context, device } = this;
    const { platform } = context;
    const difference = await cardDifference(platform, device, sriov);
    this.#note();
    if (difference.removesVfs && mustKeepVfs(context, device)) return;
    const { count, autoprobes, removesVfs } = difference;
    if (removesVfs) await setVfCount(platform, device, 0);
    const areNew = removesVfs || device.vfCount === 0;
    if (areNew) this.#note({ vfs: {} });
    await this.#setEswitch(difference);
    // A driver that comes only after the VF's settings starts with the right MAC address, and never on the wrong VLAN.
    const probesLast = autoprobes && (areNew ? usableVfs(sriov).length > 0 : !device.autoprobes);
    setAutoprobe(platform, device, autoprobes && !probesLast);
    try {
      if (areNew && count > 0) await setVfCount(platform, device, count);
      await this.#setVfs(sriov);
    } finally {
      if (probesLast) setAutoprobe(platform, device, true);
    }
    if (probesLast) await probeVfs(platform, device);
  }

  #note(more?: Partial<Originals>): void {
    if (!this.originals) return;
    this.context.platform.files.replace(
      originalsPath(this.device),
      JSON.stringify(Object.assign(this.originals, more)),
    );
  }

  async #setEswitch({ eswitch }: CardDifference): Promise<void> {
    for (const { property, from, to } of eswitch) {
      this.#note({ eswitch: { [property]: from, ...this.originals?.eswitch } });
      await setEswitch(this.context.platform.kernel, this.device, property, to).catch((error) => {
        throw new Error(`${messageOf(error)}; remove it, unless the card's driver has that mode`);
      });
    }
  }

  async #setVfs(sriov: Sriov): Promise<void> {
    const { context, link, device, originals } = this;
    const { platform } = context;
    for (const { index, attribute, from, settings } of await vfDifferences(platform, link, device, sriov)) {
      const known = originals?.vfs[index];
      this.#note({ vfs: { ...originals?.vfs, [index]: { ...known, [attribute]: known?.[attribute] ?? from } } });
      await setVf(platform.kernel, link, index, attribute, settings).catch((error) =>
        this.refusals.push(`${messageOf(error)}; check sriov.vf.${index}, and what the card's driver supports`),
      );
    }
  }
}

/** Resolves to the driver's refusals. `vfCount` is what NetworkManager.conf gives the card, and what it goes back to. */
export function applySriov(context: SriovContext, link: Link, sriov: Sriov, vfCount?: number): Promise<string[]> {
  return changeCard(context.platform, link, async (device) => {
    requireRoom(link, device, sriov['total-vfs'] ?? 0, 'sriov.total-vfs');
    if (!device) return [];
    const earlier = readOriginals(context.platform.files, device);
    const originals = { eswitch: {}, vfs: {}, ...earlier, vfCount, isPreserved: sriov['preserve-on-down'] === 1 };
    const change = new Change(context, link, device, originals);
    await change.apply(sriov);
    return change.refusals;
  });
}

/** Undoes `applySriov`, of this process or an earlier one. Only `force` overrules `preserve-on-down`. */
export function resetSriov(context: SriovContext, link: Link, force = false): Promise<void> {
  const { files } = context.platform;
  return changeCard(context.platform, link, async (device) => {
    const originals = device && readOriginals(files, device);
    if (!device || !originals || (originals.isPreserved && !force)) return;
    await new Change(context, link, device, originals).apply({ 'total-vfs': originals.vfCount });
    files.remove(originalsPath(device));
  });
}

/** Applies `sriov-num-vfs`. Sections often match more than was meant, so a link without SR-IOV is passed over. */
export function applyVfCount(context: SriovContext, link: Link, count: number): Promise<void> {
  return changeCard(context.platform, link, async (device) => {
    const sriov = device && sriovForCount(context.platform.files, device, count);
    if (!device || !sriov) return;
    requireRoom(link, device, count, 'sriov-num-vfs');
    await new Change(context, link, device).apply(sriov);
  });
}
