/** How a card differs from what `[sriov]` asks for. A run, a reapply and `plan` all ask this. */
import type { ReadOnlyFiles } from '../base/files.ts';
import type { Link } from '../net/link.ts';
import type { Kernel } from '../platform-api.ts';
import type { Values } from '../profile/profile.ts';
import { usableVfs, type VfAttribute, type VfSettings } from '../profile/syntax/virtual-functions.ts';
import { ESWITCH_PROPERTIES, type Eswitch, type EswitchProperty, readEswitch } from './eswitch.ts';
import type { CardDevice } from './sysfs.ts';
import { readVfs } from './virtual-functions.ts';

export type Sriov = Values<'sriov'>;

export interface Machine {
  readonly kernel: Kernel;
  readonly files: ReadOnlyFiles;
}

/** What a card had before a profile changed it, so that this process or a later one can put it back. */
export interface Originals {
  eswitch: Eswitch;
  vfs: Record<number, VfSettings>;
  /** The count that NetworkManager.conf gives the card. */
  vfCount?: number;
  isPreserved?: boolean;
}

export const originalsPath = ({ address }: CardDevice): string => `/run/NetworkManager/nm-configure-sriov/${address}`;

export function readOriginals(files: ReadOnlyFiles, device: CardDevice): Originals | undefined {
  try {
    return { eswitch: {}, vfs: {}, ...JSON.parse(files.readText(originalsPath(device)) ?? '') };
  } catch {
    return undefined;
  }
}

/** What `sriov-num-vfs` asks of the card. It is undefined while a profile's `[sriov]` is in force, or preserved. */
export function sriovForCount(files: ReadOnlyFiles, device: CardDevice, count?: number): Sriov | undefined {
  if (count === undefined || count === device.vfCount || readOriginals(files, device)) return undefined;
  return { 'total-vfs': count, 'autoprobe-drivers': Number(device.autoprobes) };
}

export interface CardDifference {
  readonly count: number;
  readonly autoprobes: boolean;
  readonly eswitch: readonly { readonly property: EswitchProperty; readonly from?: number; readonly to: number }[];
  /** The kernel and the drivers allow the change only while the card has no VFs. */
  readonly removesVfs: boolean;
}

export async function cardDifference(machine: Machine, device: CardDevice, sriov: Sriov): Promise<CardDifference> {
  const { 'total-vfs': count = 0 } = sriov;
  const autoprobes = sriov['autoprobe-drivers'] !== 0;
  const originals = readOriginals(machine.files, device)?.eswitch;
  const wanted = ESWITCH_PROPERTIES.flatMap((property) => {
    const to = (sriov[property] ?? -1) < 0 ? originals?.[property] : sriov[property];
    return to === undefined ? [] : { property, to };
  });
  const present = wanted.length > 0 ? await readEswitch(machine.kernel, device) : {};
  const eswitch = wanted
    .map((each) => ({ ...each, from: present[each.property] }))
    .filter(({ from, to }) => from !== to);
  // A mode that cannot be read cannot be set either, and the VFs must not be lost to that attempt.
  const changesEswitch = eswitch.some(({ from }) => from !== undefined);
  const needsNewVfs = count !== device.vfCount || changesEswitch || (device.autoprobes && !autoprobes);
  return { count, autoprobes, eswitch, removesVfs: needsNewVfs && device.vfCount > 0 };
}

export interface VfDifference {
  readonly index: number;
  readonly attribute: VfAttribute;
  readonly from: string | undefined;
  /** All that the VF is to have. */
  readonly settings: VfSettings;
}

/** What a profile has stopped asking for goes back to how it was. `areNew` says that the VFs are yet to be made. */
export async function vfDifferences(
  { kernel, files }: Machine,
  link: Link,
  device: CardDevice,
  sriov: Sriov,
  areNew = false,
): Promise<VfDifference[]> {
  const wanted = { ...(areNew ? {} : readOriginals(files, device)?.vfs) };
  for (const { index, settings } of usableVfs(sriov)) wanted[index] = { ...wanted[index], ...settings };
  const entries = Object.entries(wanted);
  const present = areNew || entries.length === 0 ? undefined : await readVfs(kernel, link);
  return entries.flatMap(([key, settings]) => {
    const index = Number(key);
    const now = present?.get(index);
    return (Object.keys(settings) as VfAttribute[])
      .filter((attribute) => settings[attribute] !== now?.[attribute])
      .map((attribute) => ({ index, attribute, from: now?.[attribute], settings: { ...now, ...settings } }));
  });
}
