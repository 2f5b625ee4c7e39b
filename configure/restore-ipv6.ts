// klibc's ipconfig changes no IPv6 setting, and the real root's network scripts count on finding the kernel's own.
import type { Log } from '../src/base/log.ts';
import { isKernelAutoconfDisabled, restoreKernelAutoconf } from '../src/engine/ip/kernel6.ts';
import { Sysctls } from '../src/engine/ip/sysctl.ts';
import { isGenerated } from '../src/engine/profiles/predicates.ts';
import { familyOf, parseIp } from '../src/net/ip.ts';
import type { Platform } from '../src/platform-api.ts';
import { loadProfiles, type StoredProfile } from '../src/profile/store.ts';
import type { BootHints } from '../src/state/boot-hints.ts';
import { type DeviceReport, readReport } from '../src/state/report.ts';

/** A root whose server has a name, or is not known, may be reached over either family. */
function mayHaveIpv6Root({ networkRoot, rootServers }: BootHints): boolean {
  const isIpv4 = ({ host }: { readonly host: string }): boolean => parseIp(host) !== undefined && familyOf(host) === 4;
  return networkRoot && !(rootServers.length > 0 && rootServers.every(isIpv4));
}

/** Whether IPv6 was asked for, rather than tried beside `ip=dhcp`. */
function asksForIpv6(stored: StoredProfile | undefined): boolean {
  const ipv6 = stored?.profile.ipv6;
  if (stored && !isGenerated(stored)) return true;
  return ipv6?.['may-fail'] === false || (ipv6?.['required-timeout'] ?? 0) > 0;
}

/** Gives each link its default IPv6 settings back, unless an address that is needed and still there depends on ours. */
export async function restoreIpv6(platform: Platform, log: Log, hints: BootHints): Promise<void> {
  const { files, kernel } = platform;
  const devices = new Map(readReport(files)?.devices.map((device) => [device.index, device]));
  const { profiles } = loadProfiles(files);
  const isInUse = ({ index, profile, ipv4, ipv6 }: DeviceReport): boolean => {
    const present = new Set(kernel.addresses(index).map(({ address }) => address));
    const ours = (ipv6?.addresses ?? []).filter(({ origin }) => origin !== 'link-local' || ipv6?.method === origin);
    if (!ours.some(({ address }) => present.has(address))) return false;
    const stored = profiles.find((candidate) => candidate.profile.connection.uuid === profile.uuid);
    return !ipv4?.addresses.length || mayHaveIpv6Root(hints) || asksForIpv6(stored);
  };
  for (const link of [...kernel.links.values()]) {
    const device = devices.get(link.index);
    if (link.hardware === 'loopback' || link.controller !== undefined || (device && isInUse(device))) continue;
    if (!device && !isKernelAutoconfDisabled(new Sysctls({ platform, log }, () => link.name))) continue;
    restoreKernelAutoconf({ platform, log }, link);
    // A link that hears no advertisements refuses, and has no use for a token.
    await kernel.changeLink(link.index, { ip6Token: '::' }).catch(() => {});
  }
}
