// Decides whether the stored profiles may be tried. Nothing here changes the machine.
import { formatDiagnostic } from '../../src/base/diagnostic.ts';
import { UsageError } from '../../src/base/errors.ts';
import type { Card } from '../../src/engine/device/matching.ts';
import { linkSettings } from '../../src/engine/links/describe.ts';
import { methodOf, usesClat } from '../../src/engine/profiles/predicates.ts';
import { FAMILIES, formatPrefix } from '../../src/net/ip.ts';
import type { Kernel } from '../../src/platform-api.ts';
import type { Profile } from '../../src/profile/profile.ts';
import { type DeviceReport, readReport } from '../../src/state/report.ts';
import { copyOf, readApplied } from '../applied-profiles.ts';
import { type DryRun, dryRun } from '../inspect/dry-run.ts';
import type { Setup } from '../inspect/setup.ts';

/** The first of the link's addresses that the profile would not give it. */
function lostAddress(device: DeviceReport, profile: Profile | undefined): string | undefined {
  for (const family of FAMILIES) {
    const method = profile ? methodOf(profile, family) : 'disabled';
    const stated = method === 'disabled' ? [] : (profile?.[`ipv${family}`]?.addresses ?? []).map(formatPrefix);
    const lost = device[`ipv${family}`]?.addresses.find((address) => {
      if (address.origin === 'link-local' || stated.includes(formatPrefix(address))) return false;
      if (address.origin === 'clat') return !(profile && usesClat(profile));
      return address.origin === 'static' || !(method === 'auto' || method === address.origin);
    });
    if (lost) return formatPrefix(lost);
  }
  return undefined;
}

/** What the link would give up under the profile that the dry run has for it, or for want of one. */
function lossOf({ cards, winners, contenders, view }: DryRun, device: DeviceReport): string | undefined {
  const card = cards.find(({ link }) => link.index === device.index);
  const profile = card && (winners.get(card) ?? contenders.get(card))?.profile;
  const address = lostAddress(device, profile);
  if (address !== undefined) return `lose ${address}`;
  if (!card || !profile) return device.controller && `leave ${device.controller}`;
  if (device.controller !== undefined && device.controller !== view.catalog.controllerName(profile))
    return `leave ${device.controller}`;
  const vlan = card.link.kind === 'vlan' && linkSettings('vlan', card.link, view.context.platform.kernel.links)?.vlan;
  return vlan && vlan.id !== profile.vlan?.id ? 'be made anew, without its addresses' : undefined;
}

/**
 * A run leaves the profile from the kernel arguments on the link to the root, whatever is stored. A new or edited profile
 * that would take the link's address is refused all the same, or its trial would seem to have worked.
 */
function guardRoot(setup: Setup, kernel: Kernel, outcome: DryRun, devices: readonly DeviceReport[]): void {
  const inForce = readApplied(setup.files, readReport(setup.files)?.started) ?? [];
  const unchanged = new Set(inForce.map((entry) => copyOf(entry).keyfile));
  const asStored = dryRun({ ...setup, hints: { ...setup.hints, networkRoot: false } }, kernel, setup.profiles);
  for (const device of devices) {
    const [, rival] = [...asStored.winners].find(([{ link }]) => link.index === device.index) ?? [];
    const isNew = rival !== undefined && !unchanged.has(copyOf(rival).keyfile);
    const loss = lossOf(outcome, device) ?? (isNew ? lossOf(asStored, device) : undefined);
    if (loss === undefined) continue;
    throw new UsageError(
      `nothing was changed: the root file system is on the network, and ${device.name} would ${loss}; ` +
        'keep that in its profile, or change the kernel arguments and reboot',
    );
  }
}

/** Returns the configured links that no longer have a profile. Throws a `UsageError` if there can be no trial. */
export function preflight(setup: Setup, kernel: Kernel): DeviceReport[] {
  // A file with a typing error counts as no file, and its link would be cleared.
  const error = setup.fileDiagnostics.find(({ severity }) => severity === 'error');
  if (error) throw new UsageError(`nothing was changed: ${formatDiagnostic(error)}`);
  if (!setup.enabled) throw new UsageError('networking is switched off, so no profile would be applied');
  const outcome = dryRun(setup, kernel, setup.profiles);
  const { devices = [], mode } = readReport(setup.files) ?? {};
  const isAmong = (cards: readonly Card[], { index }: DeviceReport): boolean =>
    cards.some(({ link, managed }) => link.index === index && managed.managed);
  const withProfile = devices.filter((each) =>
    isAmong([...outcome.winners.keys(), ...outcome.contenders.keys()], each),
  );
  // A profile that only the initrd's image had was not removed by anyone.
  const orphans = devices.filter(
    (each) => mode !== 'initrd' && isAmong(outcome.cards, each) && !withProfile.includes(each),
  );
  if (setup.hints.networkRoot) guardRoot(setup, kernel, outcome, [...withProfile, ...orphans]);
  return orphans;
}
