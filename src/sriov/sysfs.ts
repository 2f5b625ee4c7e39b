/** The files through which the kernel makes a card's VFs: see Documentation/ABI/testing/sysfs-bus-pci. */

import { messageOf } from '../base/errors.ts';
import { baseName, type ReadOnlyFiles } from '../base/files.ts';
import { printable } from '../base/text.ts';
import { seconds } from '../base/time.ts';
import type { Platform } from '../platform-api.ts';
import type { Problem } from '../profile/property.ts';

/** The PCI function behind a link, as it is now. */
export interface CardDevice {
  /** The link's name. */
  readonly name: string;
  readonly bus: string;
  readonly address: string;
  readonly directory: string;
  readonly maxVfs: number;
  readonly vfCount: number;
  readonly autoprobes: boolean;
}

/** It is undefined for a link without SR-IOV. */
export function cardDeviceOf(files: ReadOnlyFiles, name: string): CardDevice | undefined {
  const path = `/sys/class/net/${name}/device`;
  const numberIn = (file: string): number => Number(files.readText(`${path}/sriov_${file}`) ?? 0);
  const maxVfs = numberIn('totalvfs');
  if (!maxVfs) return undefined;
  const [bus = '', address = ''] = [`${path}/subsystem`, path].map((link) => baseName(files.readLink(link) ?? ''));
  // This path holds even if the link is renamed or made anew, as some drivers do for another eswitch mode.
  const directory = `/sys/bus/${bus}/devices/${address}`;
  const autoprobes = numberIn('drivers_autoprobe') === 1;
  return { name, bus, address, directory, maxVfs, vfCount: numberIn('numvfs'), autoprobes };
}

/** Says why the link `name` cannot have the number of VFs that `property` asks for. */
export function whyTooMany(
  name: string,
  device: CardDevice | undefined,
  count: number,
  property: string,
): Problem | undefined {
  if (count <= (device?.maxVfs ?? 0)) return undefined;
  if (device) return { message: `${name} can have at most ${device.maxVfs} VFs`, fix: `lower ${property}` };
  return { message: `${name} has no SR-IOV`, fix: `turn that on in the firmware, or remove ${property}` };
}

const vfDirectories = (files: ReadOnlyFiles, { directory }: CardDevice): string[] =>
  files.list(directory).flatMap((entry) => (/^virtfn\d+$/.test(entry) ? `${directory}/${entry}` : []));

export const vfLinkNames = (files: ReadOnlyFiles, device: CardDevice): string[] =>
  vfDirectories(files, device).flatMap((directory) => files.list(`${directory}/net`));

/** Such a write can take a driver many seconds. Where there is a `tee`, it waits in our place and other links go on. */
async function writeSlowly({ files, host }: Platform, path: string, value: string): Promise<void> {
  const tee = host.findProgram('tee');
  if (tee === undefined) return files.overwrite(path, value);
  const { exitCode, output } = await host.run(tee, [path], { input: value, env: {}, timeout: seconds(300) });
  if (exitCode === undefined) throw new Error('the driver did not finish');
  if (exitCode !== 0) throw new Error(printable(/: ([^:\n]*)\n/.exec(output)?.[1] ?? output));
}

export async function setVfCount(platform: Platform, { name, directory }: CardDevice, count: number): Promise<void> {
  try {
    await writeSlowly(platform, `${directory}/sriov_numvfs`, String(count));
  } catch (error) {
    const [action, fix] = count
      ? [`make ${count} VFs on`, 'check that SR-IOV is on in the firmware']
      : ['remove the VFs of', 'check that no guest uses one'];
    throw new Error(`cannot ${action} ${name}: ${messageOf(error)}; see dmesg, and ${fix}`);
  }
}

export const setAutoprobe = ({ files }: Platform, { directory }: CardDevice, isOn: boolean): void =>
  files.overwrite(`${directory}/sriov_drivers_autoprobe`, isOn ? '1' : '0');

/** Offers each VF to the drivers. One whose module is loaded later takes them then. */
export async function probeVfs(platform: Platform, device: CardDevice): Promise<void> {
  for (const directory of vfDirectories(platform.files, device)) {
    const address = baseName(platform.files.readLink(directory) ?? '');
    await writeSlowly(platform, `/sys/bus/${device.bus}/drivers_probe`, address);
  }
}
