// Describes the kernel's present links, addresses, routes and rules as profiles.
import type { ReadOnlyFiles } from '../../src/base/files.ts';
import { linkSettings, portSettings } from '../../src/engine/links/describe.ts';
import { deviceTypeOf, loadLinkTypes, typeNameOf } from '../../src/engine/links/index.ts';
import {
  contains,
  FAMILIES,
  type Family,
  familyOf,
  hostPrefix,
  isLinkLocal,
  networkOf,
  parseIp,
} from '../../src/net/ip.ts';
import type { Route } from '../../src/net/ip-config.ts';
import type { Link } from '../../src/net/link.ts';
import type { Kernel, KernelAddress, KernelRoute } from '../../src/platform-api.ts';
import { normalizeProfile } from '../../src/profile/normalize.ts';
import { type DraftProfile, type IpValues, withValues } from '../../src/profile/profile.ts';
import { uuidFromText } from '../../src/profile/uuid.ts';
import { validateProfile } from '../../src/profile/validate.ts';
import type { Converted } from '../../src/stores/conversion.ts';
import { readRules } from './rules.ts';

const ETHERNET_MTU = 1500;
/** systemd-resolved's own file has the real servers, where /etc/resolv.conf has only its stub. */
const RESOLVER_FILES = ['/run/systemd/resolve/resolv.conf', '/etc/resolv.conf'];

const isPlainDefault = ({ destination, gateway, attributes }: Route): boolean =>
  destination.length === 0 && gateway !== undefined && attributes === undefined;

/** A multipath route is one route for each next hop in a profile. */
const perNextHop = (route: KernelRoute): KernelRoute[] =>
  route.nextHops?.map(({ gateway, index, weight }) => ({
    ...route,
    gateway,
    index,
    attributes: { ...route.attributes, weight },
  })) ?? [route];

/** A profile gives an IPv4 blackhole and its kin the scope of the link, unless it says otherwise. */
function asProfileRoute({ destination, gateway, metric, attributes }: KernelRoute): Route {
  const isDiscarding = familyOf(destination.address) === 4 && attributes?.type && attributes.type !== 'local';
  return { destination, gateway, metric, attributes: isDiscarding ? { scope: 0, ...attributes } : attributes };
}

function describeIp(family: Family, all: readonly KernelAddress[], routes: readonly KernelRoute[]): IpValues {
  const own = all.filter(({ address }) => familyOf(address) === family && !isLinkLocal(address));
  // An address with a lifetime came from DHCP or from a router, and will come from there again.
  const fixed = own.filter(({ validUntil }) => validUntil === undefined);
  const isDynamic = fixed.length < own.length;
  const defaultRoute = routes.find(isPlainDefault);
  const kept = routes.filter((route) => !(isDynamic && route === defaultRoute) && route.validUntil === undefined);
  // A profile has no point-to-point addresses, so the far end of one becomes a route.
  const toPeers = fixed.flatMap(({ peer, length }) =>
    peer ? { destination: networkOf({ address: peer, length }) } : [],
  );
  const isStatic = fixed.length + kept.length > 0;
  const values = {
    method: isDynamic ? 'auto' : isStatic ? 'manual' : family === 4 ? 'disabled' : 'ignore',
    addresses: fixed.map(({ address, length, peer }) => (peer ? hostPrefix(address) : { address, length })),
    routes: [...toPeers, ...kept.map(asProfileRoute)],
    ...((isDynamic || isStatic) && { 'route-metric': isDynamic ? defaultRoute?.metric : family === 4 ? 0 : 256 }),
    ...(family === 6 && { 'addr-gen-mode': 0 }),
  };
  return values as IpValues;
}

/** Gives the name servers and search domains to the profile that has the default route, unless DHCP brings them. */
function withNameServers(drafts: DraftProfile[], files: ReadOnlyFiles): void {
  const text = RESOLVER_FILES.map((path) => files.readText(path)).find((each) => each !== undefined) ?? '';
  const valuesOf = (keyword: string): string[] =>
    text
      .split('\n')
      .flatMap((line) => (line.trim().split(/\s+/)[0] === keyword ? line.trim().split(/\s+/).slice(1) : []));
  let search = [...valuesOf('domain'), ...valuesOf('search')];
  for (const family of FAMILIES) {
    const setting = `ipv${family}` as const;
    const hasDefault = (draft: DraftProfile): boolean => draft[setting]?.routes?.some(isPlainDefault) ?? false;
    const isManual = (draft: DraftProfile): boolean => draft[setting]?.method === 'manual';
    const draft = drafts.find((each) => isManual(each) && hasDefault(each)) ?? drafts.find(isManual);
    if (!draft || (!hasDefault(draft) && drafts.some((each) => each[setting]?.method === 'auto'))) continue;
    const dns = valuesOf('nameserver').filter((server) => parseIp(server, family) && !/^127\./.test(server));
    drafts[drafts.indexOf(draft)] = withValues(draft, setting, { dns, 'dns-search': search });
    search = [];
  }
}

/** A rule goes to the profile that has its source address or a route in its table, or else to the first. */
async function withRules(
  drafts: DraftProfile[],
  kernel: Kernel,
  warn: (subject: string, message: string) => void,
): Promise<void> {
  for (const family of FAMILIES) {
    const setting = `ipv${family}` as const;
    const { rules, leftOut } = await readRules(kernel, family);
    for (const rule of rules) {
      const { from, table } = rule;
      const candidates = drafts.filter((draft) => ['auto', 'manual'].includes(draft[setting]?.method ?? ''));
      const draft =
        candidates.find((each) =>
          each[setting]?.routes?.some(({ attributes }) => table && attributes?.table === table),
        ) ??
        candidates.find((each) => each[setting]?.addresses?.some(({ address }) => from && contains(from, address))) ??
        candidates[0];
      if (!draft) leftOut.push(rule.priority);
      else
        drafts[drafts.indexOf(draft)] = withValues(draft, setting, {
          'routing-rules': [...(draft[setting]?.['routing-rules'] ?? []), rule],
        });
    }
    for (const priority of leftOut)
      warn(`IPv${family} rule ${priority}`, 'no profile can hold it, so it is not carried over');
  }
}

export async function convertRunning(kernel: Kernel, files: ReadOnlyFiles): Promise<Converted> {
  await loadLinkTypes();
  const converted: Converted = { profiles: [], diagnostics: [] };
  const warn = (subject: string, message: string): void =>
    void converted.diagnostics.push({ severity: 'warning', subject, message, fix: 'add it by hand' });
  const links = [...kernel.links.values()].filter(({ hardware }) => hardware !== 'loopback');
  const dumps = await Promise.all(FAMILIES.map((family) => kernel.routes(family, ['boot', 'static'])));
  const isUsed = (link: Link): boolean =>
    link.controller !== undefined ||
    kernel.addresses(link.index).some(({ address }) => !isLinkLocal(address)) ||
    links.some((other) => other.controller === link.index || other.parent === link.index);

  const drafts: DraftProfile[] = [];
  // Routes that have no device, such as blackholes, go with the first link that has their family.
  const unplaced = dumps.map((routes) => routes.filter(({ index, nextHops }) => index === 0 && !nextHops));
  for (const link of links.filter((each) => each.up && isUsed(each))) {
    const deviceType = deviceTypeOf(link, () => kernel.details(link));
    const type = deviceType === 'veth' ? 'ethernet' : (typeNameOf(link) ?? deviceType);
    const [ofLink, ofPort] = [linkSettings(type, link, kernel.links), portSettings(link, kernel.links)];
    if (!ofLink || !ofPort) {
      warn(link.name, `the kernel does not tell all that a profile of this ${type} needs, so it is not carried over`);
      continue;
    }
    const uuid = uuidFromText('running', link.name);
    const connection = { id: link.name, uuid, type, 'interface-name': link.name, ...ofPort.connection };
    let draft: DraftProfile = { ...ofLink, ...ofPort, connection };
    if (link.hardware === 'ether' && link.mtu !== ETHERNET_MTU)
      draft = withValues(draft, 'ethernet', { mtu: link.mtu });
    const addresses = kernel.addresses(link.index);
    for (const [at, family] of (ofPort.connection?.['port-type'] ?? 'vrf') === 'vrf' ? FAMILIES.entries() : []) {
      const own = dumps[at]?.flatMap(perNextHop).filter(({ index }) => index === link.index) ?? [];
      const hasFamily = addresses.some(({ address }) => familyOf(address) === family && !isLinkLocal(address));
      const routes = [...own, ...(hasFamily ? (unplaced[at]?.splice(0) ?? []) : [])];
      draft = { ...draft, [`ipv${family}`]: describeIp(family, addresses, routes) };
    }
    drafts.push(draft);
  }
  for (const { destination } of unplaced.flat())
    warn(`${destination.address}/${destination.length}`, 'no profile can hold this route');
  withNameServers(drafts, files);
  await withRules(drafts, kernel, warn);
  for (const profile of drafts.map((draft) => normalizeProfile(draft))) {
    const problems = validateProfile(profile);
    for (const problem of problems)
      converted.diagnostics.push({ ...problem, subject: `${profile.connection.id}: ${problem.subject}` });
    if (problems.length === 0) converted.profiles.push({ profile, path: '', places: new Map() });
  }
  return converted;
}
