import type { ReadOnlyFiles } from '../../base/files.ts';
import type { Kernel, KernelAddress } from '../../base/platform.ts';
import { FAMILIES, type Family, familyOf, isLinkLocal, isLoopback } from '../../net/ip.ts';
import type { Profile } from '../../profile/profile.ts';
import type { BootHints } from '../../state/boot-hints.ts';
import { readLeasedAddress } from '../../state/lease-file.ts';
import type { AddressReport, AdvertisedReport, DeviceReport } from '../../state/report.ts';
import type { Behavior } from '../behavior.ts';
import { type InheritedIp, NOTHING_INHERITED } from '../ip/host.ts';
import type { Catalog } from '../profiles/catalog.ts';
import { isGenerated, methodOf } from '../profiles/predicates.ts';
import type { Device } from './device.ts';
import type { Network } from './network.ts';

/** As much of a `Network` as it takes to look at a link. `plan` has no more. */
export interface NetworkView {
  readonly context: {
    readonly platform: { readonly kernel: Kernel; readonly files: ReadOnlyFiles };
    readonly hints: BootHints;
    readonly kernelArguments: readonly string[];
    readonly behavior: Behavior;
  };
  readonly catalog: Catalog;
}

const NOTHING = { 4: NOTHING_INHERITED, 6: NOTHING_INHERITED };

const addressesOn = ({ context }: NetworkView, { link }: Device): readonly KernelAddress[] =>
  context.platform.kernel.addresses(link.index);

/** Our own report names all that we applied. NetworkManager's files name only its leases. */
export function inheritedFromFiles(
  network: NetworkView,
  device: Device,
  uuid: string,
  earlier: DeviceReport | undefined,
): Record<Family, InheritedIp> {
  const { saved, link } = device;
  const { platform, hints } = network.context;
  const present = addressesOn(network, device);
  if (present.length === 0 && !earlier) return NOTHING;
  const leased = new Set([
    saved.dhcp4?.ip_address,
    ...(saved.dhcp6?.ip6_address?.split(' ') ?? []),
    readLeasedAddress(platform.files, saved.uuid ?? uuid, link.name),
  ]);
  const inheritedIn = (family: Family): InheritedIp => {
    const { addresses = [], routes = [], rules = [] } = earlier?.[`ipv${family}`] ?? {};
    const others = present
      .filter(({ address }) => familyOf(address) === family && leased.has(address))
      .filter(
        ({ address, validUntil }) => (validUntil ?? saved.uuid) && !addresses.some((own) => own.address === address),
      )
      .map(({ address, length }): AddressReport => ({ address, length, origin: 'dhcp' }));
    const lease = saved.uuid === uuid ? saved[`dhcp${family}`] : undefined;
    return { addresses: [...addresses, ...others], routes, rules, lease, carriesRoot: hints.networkRoot };
  };
  const advertised =
    earlier?.ipv6?.advertised ?? (earlier?.profile.uuid === uuid ? guessAdvertised(earlier, present) : undefined);
  return { 4: inheritedIn(4), 6: { ...inheritedIn(6), advertised } };
}

/** An older report does not say where its name servers came from. They last as long as its SLAAC addresses. */
function guessAdvertised({ ipv6 }: DeviceReport, present: readonly KernelAddress[]): AdvertisedReport | undefined {
  const slaac = present.find((own) =>
    ipv6?.addresses.some(({ address, origin }) => origin === 'ra' && address === own.address),
  );
  if (!ipv6 || !slaac) return undefined;
  const entries = (values: readonly string[]): AdvertisedReport['nameServers'] =>
    values.map((value) => ({ value, validUntil: slaac.validUntil }));
  return { nameServers: entries(ipv6.nameServers), searchDomains: entries(ipv6.searchDomains), dhcpHints: [] };
}

/** What the activation finds on the link that is ours: left by the one before it, or by an earlier process. */
export function inherit(network: Network, device: Device, uuid: string): Readonly<Record<Family, InheritedIp>> {
  const { inherited, claimed, lastUuid } = device;
  device.inherited = undefined;
  device.claimed = true;
  device.lastUuid = uuid;
  if (!claimed) return inheritedFromFiles(network, device, uuid, network.earlierReport(device));
  if (!inherited) return NOTHING;
  return lastUuid === uuid
    ? inherited
    : { 4: { ...inherited[4], lease: undefined }, 6: { ...inherited[6], lease: undefined } };
}

const isOwnWork = ({ address }: KernelAddress): boolean => !isLinkLocal(address) && !isLoopback(address);

/** Whether the link does something that taking it over could disturb. */
export function isInUse(network: NetworkView, device: Device): boolean {
  const { link, owned, settings, facts } = device;
  if (link.controller !== undefined) return true;
  const addresses = addressesOn(network, device);
  if (settings.assumeIpv6LinkLocalOnly ? addresses.length > 0 : addresses.some(isOwnWork)) return true;
  // Nothing but a program brings a virtual link up.
  return link.up && !owned && !['ethernet', 'veth', 'infiniband', 'wifi'].includes(facts.type);
}

/** Whether activating the profile would leave the link as someone has configured it. */
export function describes(network: Network, device: Device, profile: Profile): boolean {
  const { link } = device;
  const controller = network.devices.get(link.controller ?? 0)?.link.name;
  if (controller !== network.catalog.controllerName(profile)) return false;
  return FAMILIES.every((family) => {
    const present = addressesOn(network, device).filter((own) => familyOf(own.address) === family && isOwnWork(own));
    const own = profile[`ipv${family}`]?.addresses ?? [];
    const mayLearn = ['auto', 'dhcp', 'ignore'].includes(methodOf(profile, family));
    return (
      own.every(({ address, length }) =>
        present.some((found) => found.address === address && found.length === length),
      ) &&
      present.every((found) => own.some(({ address }) => address === found.address) || (mayLearn && found.validUntil))
    );
  });
}

/** A daemon goes on with what it finds. A runner applies the profiles as they are now, unless the root needs it. */
export function incumbentOf(
  { context: { behavior, hints }, catalog }: NetworkView,
  device: Device,
): string | undefined {
  const { saved, claimed, current } = device;
  const entry = catalog.get(saved.uuid ?? '');
  if (!entry || (claimed && current?.uuid !== saved.uuid)) return undefined;
  return behavior.resumesProfiles || (hints.networkRoot && isGenerated(entry)) ? saved.uuid : undefined;
}
