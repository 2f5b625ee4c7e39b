// Works out the profile that is in force on a link if the last run kept no copy, as in an initrd or an older release.
import { UsageError } from '../../src/base/errors.ts';
import type { ProfileEntry } from '../../src/engine/api.ts';
import { linkSettings, portSettings } from '../../src/engine/links/describe.ts';
import { isAutomatic, isGenerated } from '../../src/engine/profiles/predicates.ts';
import { FAMILIES, type Family } from '../../src/net/ip.ts';
import type { Link } from '../../src/net/link.ts';
import type { Platform } from '../../src/platform-api.ts';
import { normalizeProfile } from '../../src/profile/normalize.ts';
import { type DraftProfile, type IpValues, withValues } from '../../src/profile/profile.ts';
import { validateProfile } from '../../src/profile/validate.ts';
import type { DeviceReport, FamilyReport } from '../../src/state/report.ts';

/** These properties decide which address the network gives, and the report does not have them. */
const IDENTITY = /^(dhcp-|addr-gen-mode$|ip6-privacy$|token$)/;

function ipValues(family: Family, report: FamilyReport, inFile: IpValues, isEdited: boolean): IpValues {
  const { method, routes, rules, nameServers, searchDomains, dhcp = {}, advertised } = report;
  const leased = (...options: string[]): string[] => options.flatMap((name) => dhcp[name]?.split(' ') ?? []);
  const offeredServers = [
    ...leased('domain_name_servers', 'dhcp6_name_servers'),
    ...(advertised?.nameServers.map(({ value }) => value) ?? []),
  ];
  const offeredDomains = [
    ...leased('domain_name', 'domain_search', 'dhcp6_domain_search'),
    ...(advertised?.searchDomains.map(({ value }) => value) ?? []),
  ];
  const addresses = report.addresses.filter(({ origin }) => origin === 'static');
  const own = routes.filter(({ protocol }) => protocol === 'static');
  // The route to a link's own network has the link's metric and table. That for fe80::/64 has neither.
  const placed = routes.find(({ protocol, destination }) => protocol !== 'static' && destination.address !== 'fe80::');
  const hasEui64 = report.addresses.some(({ address }) => /^fe80::.*ff:fe[0-9a-f]{2}:[^:]+$/.test(address));
  const ignoresDns = offeredServers.length > 0 && !offeredServers.some((server) => nameServers.includes(server));
  const values = {
    ...Object.fromEntries(Object.entries(inFile).filter(([name]) => !isEdited || IDENTITY.test(name))),
    gateway: undefined,
    ...(hasEui64 && { 'addr-gen-mode': 0 }),
    ...(family === 4 && dhcp.dhcp_client_identifier && { 'dhcp-client-id': dhcp.dhcp_client_identifier }),
    ...(dhcp.routers && !routes.some(({ destination }) => destination.length === 0) && { 'never-default': true }),
    ...(ignoresDns && { 'ignore-auto-dns': true }),
    ...(placed && { 'route-metric': placed.metric, 'route-table': placed.attributes?.table }),
    method: method === 'manual' && addresses.length + own.length + rules.length === 0 ? 'disabled' : method,
    addresses: addresses.map(({ address, length }) => ({ address, length })),
    routes: own.map(({ destination, gateway, metric, attributes }) => ({ destination, gateway, metric, attributes })),
    'routing-rules': rules,
    dns: nameServers.filter((server) => !offeredServers.includes(server)),
    'dns-search': searchDomains.filter((domain) => !offeredDomains.includes(domain)),
  };
  return values as IpValues;
}

function withAddressing(
  draft: DraftProfile,
  { files }: Platform,
  device: DeviceReport,
  isEdited: boolean,
): DraftProfile {
  const { controller, 'port-type': portType } = draft.connection ?? {};
  if (controller !== undefined && portType !== 'vrf') return { ...draft, ipv4: undefined, ipv6: undefined };
  const hasIpv6 = files.readText(`/proc/sys/net/ipv6/conf/${device.name}/disable_ipv6`)?.trim() === '0';
  const [ipv4, ipv6] = FAMILIES.map((family) => {
    const report = device[`ipv${family}`];
    if (report) return ipValues(family, report, draft[`ipv${family}`] ?? {}, isEdited);
    return { method: family === 6 && hasIpv6 ? 'ignore' : 'disabled' };
  });
  return { ...draft, ipv4, ipv6 } as DraftProfile;
}

/** The result is undefined for a link whose settings the kernel does not tell in full. */
function fromKernel(
  { kernel }: Platform,
  device: DeviceReport,
  link: Link,
  inFile?: DraftProfile,
): DraftProfile | undefined {
  const { id, uuid, type } = device.profile;
  const [ofLink, ofPort] = [linkSettings(type, link, kernel.links), portSettings(link, kernel.links)];
  if (!ofLink || !ofPort) return undefined;
  const stableId = inFile?.connection?.['stable-id'];
  const connection = { id, uuid, type, 'interface-name': link.name, 'stable-id': stableId, ...ofPort.connection };
  const { ipv4, ipv6, '802-1x': logIn } = inFile ?? {};
  const draft = { ipv4, ipv6, '802-1x': logIn, ...ofLink, ...ofPort, connection };
  if (link.hardware !== 'ether') return draft;
  // A bond gives its ports their addresses.
  const isCloned = link.controller === undefined && link.permanentMac !== undefined && link.mac !== link.permanentMac;
  const keepsMac = isCloned || (device.owned && link.controller === undefined);
  return withValues(draft, 'ethernet', { mtu: link.mtu, 'cloned-mac-address': keepsMac ? link.mac : undefined });
}

/** `today` is the stored profile that has the reported UUID, if there still is one. */
export function rebuildProfile(
  platform: Platform,
  device: DeviceReport,
  link: Link,
  started: string,
  today: ProfileEntry | undefined,
): ProfileEntry {
  if (today && isAutomatic(today)) return today;
  const modified = platform.files.stat(today?.path ?? '')?.modified ?? Infinity;
  const isEdited = today?.path !== device.profile.path || modified > Date.parse(started);
  // A link that never came up has nothing in the report to go by.
  if (today && !isEdited && (isGenerated(today) || device.state !== 'activated')) return today;
  // A file that was moved into place has an old time too, so the report decides on the addresses in either case.
  const settings = isEdited ? fromKernel(platform, device, link, today?.profile) : today?.profile;
  const profile = settings && normalizeProfile(withAddressing(settings, platform, device, isEdited));
  if (profile && validateProfile(profile).length === 0) return { profile, path: device.profile.path };
  throw new UsageError(
    `${link.name} could not be put back, as the last run kept no copy of the profile '${device.profile.id}'; ` +
      `restore ${device.profile.path ?? 'it'}, run nm-configure, and then make the change again`,
  );
}
