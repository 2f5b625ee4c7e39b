// Decides whether the stored profiles may be tried. Nothing here changes the machine.
import { formatDiagnostic } from '../../src/base/diagnostic.ts';
import { UsageError } from '../../src/base/errors.ts';
import { methodOf } from '../../src/engine/profiles/predicates.ts';
import { FAMILIES, formatPrefix } from '../../src/net/ip.ts';
import type { Kernel } from '../../src/platform-api.ts';
import type { Profile } from '../../src/profile/profile.ts';
import { type DeviceReport, readReport } from '../../src/state/report.ts';
import { dryRun } from '../inspect/dry-run.ts';
import type { Setup } from '../inspect/setup.ts';

/** The first of the link's addresses that the profile would not give it. */
function lostAddress(device: DeviceReport, profile: Profile | undefined): string | undefined {
  for (const family of FAMILIES) {
    const method = profile ? methodOf(profile, family) : 'disabled';
    const stated = method === 'disabled' ? [] : (profile?.[`ipv${family}`]?.addresses ?? []).map(formatPrefix);
    const lost = device[`ipv${family}`]?.addresses.find((address) => {
      if (address.origin === 'link-local' || stated.includes(formatPrefix(address))) return false;
      return address.origin === 'static' || !(method === 'auto' || method === address.origin);
    });
    if (lost) return formatPrefix(lost);
  }
  return undefined;
}

/** Returns the configured links that no longer have a profile. Throws a `UsageError` if there can be no trial. */
export function preflight(setup: Setup, kernel: Kernel): DeviceReport[] {
  // A file with a typing error counts as no file, and its link would be cleared.
  const error = setup.fileDiagnostics.find(({ severity }) => severity === 'error');
  if (error) throw new UsageError(`nothing was changed: ${formatDiagnostic(error)}`);
  if (!setup.enabled) throw new UsageError('networking is switched off, so no profile would be applied');
  const { cards, winners, contenders } = dryRun(setup, kernel, setup.profiles);
  const { devices = [], mode } = readReport(setup.files) ?? {};
  return devices.filter((device) => {
    const card = cards.find(({ link }) => link.index === device.index);
    if (!card?.managed.managed) return false;
    const profile = (winners.get(card) ?? contenders.get(card))?.profile;
    // A profile that only the initrd's image had was not removed by anyone.
    if (!profile && mode === 'initrd') return false;
    const lost = lostAddress(device, profile);
    const leavesController = device.controller !== undefined && profile?.connection.controller === undefined;
    if (setup.hints.networkRoot && (lost !== undefined || leavesController)) {
      const loss = lost === undefined ? `leave ${device.controller}` : `lose ${lost}`;
      throw new UsageError(
        `nothing was changed: the root file system is on the network, and ${device.name} would ${loss}; ` +
          'keep that in its profile, or change the kernel arguments and reboot',
      );
    }
    return !profile;
  });
}
