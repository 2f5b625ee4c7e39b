// The network as it was before a trial. It is plain data, so that another process can go back to it.
import type { ReadOnlyFiles } from '../../src/base/files.ts';
import { realPath } from '../../src/config/paths.ts';
import { SYSTEM_FILE } from '../../src/dns/resolv-files.ts';
import type { ProfileEntry } from '../../src/engine/api.ts';
import { routeSlot } from '../../src/engine/ip/keys.ts';
import { loadLinkTypes } from '../../src/engine/links/index.ts';
import { FAMILIES, isLinkLocal } from '../../src/net/ip.ts';
import type { KernelAddress, KernelRoute, Platform } from '../../src/platform-api.ts';
import { deviceStatePath } from '../../src/state/device-state.ts';
import { type DeviceReport, type FamilyReport, readReport } from '../../src/state/report.ts';
import { BASELINE_PATH, copyOf, type ProfileCopy, readApplied } from '../applied-profiles.ts';
import { rebuildProfile } from './rebuild.ts';

/** A link may be made anew meanwhile, so it is known by its name. */
export interface LinkBefore {
  readonly name: string;
  readonly index: number;
  readonly up: boolean;
  readonly mtu: number;
  readonly controller?: string;
  readonly stateFile?: string;
  /** The permanent addresses that other programs gave it. */
  readonly foreignAddresses: readonly KernelAddress[];
}

export interface Baseline {
  readonly format: 1;
  readonly profiles: readonly ProfileCopy[];
  readonly devices: readonly DeviceReport[];
  readonly links: readonly LinkBefore[];
  readonly foreignRoutes: readonly KernelRoute[];
  readonly hostname: string;
  /** It is absent where resolv.conf is another program's file under /run, or cannot be read. */
  readonly resolvConf?: { readonly path: string; readonly text?: string };
}

export const familiesOf = (device: DeviceReport | undefined): FamilyReport[] =>
  [device?.ipv4 ?? [], device?.ipv6 ?? []].flat();

function readResolvConf(files: ReadOnlyFiles): Baseline['resolvConf'] {
  try {
    const path = realPath(files, SYSTEM_FILE);
    return path.startsWith('/run/') ? undefined : { path, text: files.readText(path) };
  } catch {
    return undefined;
  }
}

/** `today` is what the files say now. Throws a `UsageError` if some link could not be put back. */
export async function takeBaseline(platform: Platform, today: readonly ProfileEntry[]): Promise<Baseline> {
  const { files, kernel, host } = platform;
  const { started = '', devices: reported = [] } = readReport(files) ?? {};
  const devices = reported.filter(({ index }) => kernel.links.has(index));
  const recorded = readApplied(files, started) ?? [];
  const profiles = [...recorded];
  await loadLinkTypes();
  for (const device of devices) {
    const isIts = ({ profile }: ProfileEntry): boolean => profile.connection.uuid === device.profile.uuid;
    const link = kernel.links.get(device.index);
    if (link && !profiles.some(isIts))
      profiles.push(rebuildProfile(platform, device, link, started, today.find(isIts)));
  }

  const applied = devices.flatMap(familiesOf);
  const ourAddresses = new Set(applied.flatMap(({ addresses }) => addresses.map(({ address }) => address)));
  const ourRoutes = new Set(applied.flatMap(({ routes }) => routes.map(routeSlot)));
  const routes = await Promise.all(FAMILIES.map((family) => kernel.routes(family, ['boot', 'static'])));
  const links = [...kernel.links.values()].map(({ name, index, up, mtu, controller }) => ({
    ...{ name, index, up, mtu },
    controller: kernel.links.get(controller ?? 0)?.name,
    stateFile: files.readText(deviceStatePath(index)),
    foreignAddresses: kernel
      .addresses(index)
      .filter(({ address, validUntil }) => validUntil === undefined && !isLinkLocal(address))
      .filter(({ address }) => !ourAddresses.has(address)),
  }));
  return {
    format: 1,
    profiles: profiles.map(copyOf),
    devices,
    links,
    foreignRoutes: routes.flat().filter((route) => route.validUntil === undefined && !ourRoutes.has(routeSlot(route))),
    hostname: host.hostname(),
    resolvConf: readResolvConf(files),
  };
}

/** The baseline of a trial whose process was killed, unless something else has configured the network since. */
export function readBaseline(files: ReadOnlyFiles): Baseline | undefined {
  try {
    const baseline = JSON.parse(files.readText(BASELINE_PATH) ?? 'null');
    return baseline.format === 1 && readReport(files)?.mode !== 'daemon' ? baseline : undefined;
  } catch {
    return undefined;
  }
}
