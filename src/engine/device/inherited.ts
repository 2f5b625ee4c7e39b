import type { ReadOnlyFiles } from '../../base/files.ts';
import { type Family, familyOf } from '../../net/ip.ts';
import type { Kernel, KernelAddress } from '../../platform-api.ts';
import { readLeasedAddress } from '../../state/lease-file.ts';
import type { AddressReport, AdvertisedReport, DeviceReport } from '../../state/report.ts';
import type { Context } from '../context.ts';
import { type InheritedIp, NOTHING_INHERITED } from '../ip/host.ts';
import type { Catalog } from '../profiles/catalog.ts';
import { isGenerated } from '../profiles/predicates.ts';
import type { Device } from './device.ts';

/** The part of a `Network` that it takes to look at a link. `plan` runs no engine, and has only this much. */
export interface NetworkView {
  readonly context: Pick<Context, 'hints' | 'kernelArguments' | 'behavior'> & {
    readonly platform: { readonly kernel: Kernel; readonly files: ReadOnlyFiles };
  };
  readonly catalog: Catalog;
}

export const addressesOn = ({ context }: NetworkView, { link }: Device): readonly KernelAddress[] =>
  context.platform.kernel.addresses(link.index);

/** What an earlier process left on the link. Our report lists all that we applied, and NetworkManager's files only its leases. */
export function inheritedFromFiles(
  network: NetworkView,
  device: Device,
  uuid: string,
  earlier: DeviceReport | undefined,
): Record<Family, InheritedIp> {
  const { saved, link } = device;
  const { platform, hints } = network.context;
  const present = addressesOn(network, device);
  if (present.length === 0 && !earlier) return { 4: NOTHING_INHERITED, 6: NOTHING_INHERITED };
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

/**
 * The UUID of the profile that an earlier process had on the device, if that profile is to stay there. The daemon goes on
 * with what it finds. The runner chooses anew, unless the root file system depends on the profile.
 */
export function incumbentOf(
  { context, catalog }: NetworkView,
  { saved, claimed, current }: Device,
): string | undefined {
  const entry = catalog.get(saved.uuid ?? '');
  if (!entry || (claimed && current?.uuid !== saved.uuid)) return undefined;
  return context.behavior.resumesProfiles || (context.hints.networkRoot && isGenerated(entry)) ? saved.uuid : undefined;
}
