import { DEFAULT_FOLDERS } from '../generator/index.ts';
import { messageOf } from '../src/base/errors.ts';
import type { Files } from '../src/base/files.ts';
import type { Log } from '../src/base/log.ts';
import { NO_STUB_FILE, RUN_FILE, SYSTEM_FILE } from '../src/dns/resolv-files.ts';
import type { ProfileEntry } from '../src/engine/api.ts';
import { restoreKernelAutoconf } from '../src/engine/ip/kernel6.ts';
import { localRule, removeAddresses } from '../src/engine/ip/removal.ts';
import { release } from '../src/engine/links/index.ts';
import { isAutomatic, isGenerated } from '../src/engine/profiles/predicates.ts';
import { loadIdentity } from '../src/identity/index.ts';
import { FAMILIES, familyOf } from '../src/net/ip.ts';
import { LOCAL_TABLE } from '../src/net/ip-config.ts';
import type { Platform } from '../src/platform-api.ts';
import { loadProfiles, type StoredProfile } from '../src/profile/store.ts';
import { deviceStatePath } from '../src/state/device-state.ts';
import { INITRD_DIRECTORY, REPORT_PATH, RUN_DIRECTORY } from '../src/state/paths.ts';
import { type BareLinkReport, type DeviceReport, readReport } from '../src/state/report.ts';
import { APPLIED_PATH, BASELINE_PATH } from './applied-profiles.ts';
import { resetCard } from './reset-card.ts';

const GENERATED_CONFIGURATION = /^(15-carrier-timeout|16-global-dns|16-dns-backend|10-nm-configure-duid-\d+)\.conf$/;

/** Ports come first, and the newest links before those that they stand on. */
export function inOrderOfRemoval(devices: readonly DeviceReport[]): DeviceReport[] {
  const isPort = ({ controller }: DeviceReport): number => Number(controller !== undefined);
  return devices.toSorted((a, b) => isPort(b) - isPort(a) || b.index - a.index);
}

export async function unconfigure(
  platform: Platform,
  log: Log,
  device: DeviceReport,
  stored?: ProfileEntry,
): Promise<void> {
  const { kernel } = platform;
  if (device.profile.type === 'pppoe') await (await import('../src/ppp/pppd.ts')).stopSession(platform, device.name);
  const families = [device.ipv4 ?? [], device.ipv6 ?? []].flat();
  const rules = families.flatMap(({ rules }) => rules);
  for (const { family, table } of rules) if (table === LOCAL_TABLE) await kernel.addRule(localRule(family));
  for (const family of FAMILIES) {
    if (stored?.profile[`ipv${family}`]?.['replace-local-rule'] === 1) await kernel.addRule(localRule(family));
  }
  await Promise.all(rules.map((rule) => kernel.deleteRule(rule)));
  await Promise.all(families.flatMap(({ routes }) => routes.map((route) => kernel.deleteRoute(route))));
  const link = kernel.links.get(device.index);
  if (!link) return;
  const { index, name } = link;
  const ours = new Set(families.flatMap(({ addresses }) => addresses.map(({ address }) => address)));
  const present = kernel.addresses(index).filter(({ address }) => ours.has(address));
  await removeAddresses({ platform, log }, link, present);
  if (device.ipv4?.addresses.some(({ origin }) => origin === 'clat'))
    await (await import('../src/clat/filters.ts')).detachTranslator(kernel, link, stored?.profile);
  // Only Open vSwitch can release its interfaces, and an HSR link keeps its ports until it is deleted.
  const isHeld = /^(openvswitch|hsr)$/.test(kernel.links.get(link.controller ?? 0)?.kind ?? '');
  if (device.controller !== undefined && link.controller !== undefined && !isHeld)
    await kernel.changeLink(index, { controller: 0 });
  const identity = loadIdentity(platform, { persist: false });
  await release({ platform, log, identity, profile: stored?.profile ?? { connection: device.profile }, name }, link);
  // A PPP link has gone with its pppd, though the kernel may not have told us yet.
  if (link.kind === 'ppp') return;
  await resetCard({ platform, log }, link, stored?.profile ?? {});
  if (device.owned) return kernel.deleteLink(index);
  await giveBack(platform, log, { index, raised: true, originalMtu: device.originalMtu });
}

export async function giveBack(
  platform: Platform,
  log: Log,
  { index, raised, originalMtu }: BareLinkReport,
): Promise<void> {
  const { kernel } = platform;
  const link = kernel.links.get(index);
  if (!link) return;
  // What the kernel has formed from advertisements since we left goes with the link. Others' addresses keep it up.
  const isOthers = kernel
    .addresses(index)
    .some(
      ({ address, validUntil }) =>
        familyOf(address) === 4 || (validUntil === undefined && !address.startsWith('fe80:')),
    );
  if (raised && !isOthers) await kernel.changeLink(index, { up: false });
  if (originalMtu) await kernel.changeLink(index, { mtu: originalMtu });
  if (!raised) return;
  restoreKernelAutoconf({ platform, log }, link);
  // A link that hears no advertisements refuses, and has no use for a token.
  await kernel.changeLink(index, { ip6Token: '::' }).catch(() => {});
}

function removeState(files: Files, devices: readonly DeviceReport[], profiles: readonly StoredProfile[]): void {
  const within = (folder: string, pattern: RegExp): string[] =>
    files
      .list(folder)
      .filter((name) => pattern.test(name))
      .map((name) => `${folder}/${name}`);
  const resolvConf = files.readText(RUN_FILE);
  const isOurResolvConf =
    resolvConf !== undefined && !files.readLink(SYSTEM_FILE) && files.readText(SYSTEM_FILE) === resolvConf;
  const paths = [
    ...devices.map(({ index }) => deviceStatePath(index)),
    ...profiles.filter((stored) => isGenerated(stored) || isAutomatic(stored)).map(({ path }) => path),
    ...within(RUN_DIRECTORY, /^internal-.*\.lease$/),
    ...within(DEFAULT_FOLDERS.configuration, GENERATED_CONFIGURATION),
    ...within(INITRD_DIRECTORY, /^(hostname|nm-configure\.json)$/),
    ...(isOurResolvConf ? [SYSTEM_FILE] : []),
    RUN_FILE,
    NO_STUB_FILE,
    APPLIED_PATH,
    BASELINE_PATH,
    // Last, so that a flush which is cut short can be run again.
    REPORT_PATH,
  ];
  for (const path of paths) files.remove(path);
}

/** Removes what the last run configured, and its state. False where something could not be removed. */
export async function flush(platform: Platform, log: Log): Promise<boolean> {
  const { files } = platform;
  const { devices = [], bareLinks = [] } = readReport(files) ?? {};
  const { profiles } = loadProfiles(files, undefined, (uuid) => devices.some(({ profile }) => profile.uuid === uuid));
  let isClean = true;
  const complain = (error: unknown): void => {
    log('error', 'DEVICE', messageOf(error));
    isClean = false;
  };
  for (const device of inOrderOfRemoval(devices)) {
    const stored = profiles.find(({ profile }) => profile.connection.uuid === device.profile.uuid);
    await unconfigure(platform, log, device, stored).catch(complain);
  }
  for (const link of bareLinks) await giveBack(platform, log, link).catch(complain);
  if (isClean) removeState(files, devices, profiles);
  return isClean;
}
