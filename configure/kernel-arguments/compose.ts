// Writes links as kernel arguments: the reverse of the generator.
import type { Diagnostic } from '../../src/base/diagnostic.ts';
import { sortableName } from '../../src/base/text.ts';
import { staticConfig } from '../../src/engine/ip/desired.ts';
import { statedMtuOf } from '../../src/engine/links/index.ts';
import { methodOf, noteOf } from '../../src/engine/profiles/predicates.ts';
import { anyAddress, FAMILIES, familyOf, formatPrefix, type Ip, lengthToNetmask, parseIp } from '../../src/net/ip.ts';
import { MAIN_TABLE } from '../../src/net/ip-config.ts';
import { type Profile, valueOf } from '../../src/profile/profile.ts';
import type { NamedLink } from './links.ts';
import { unsaidProperties } from './unsaid.ts';
import { lookUp } from './way.ts';

export interface Composed {
  readonly words: readonly string[];
  /** A warning is for a setting that is lost, and an error for a whole link. */
  readonly diagnostics: readonly Diagnostic[];
}

type Note = (subject: string, message: string) => void;

const TYPES = ['ethernet', 'infiniband', 'bond', 'bridge', 'team', 'vlan'];
const CONTROLLERS = ['bond', 'bridge', 'team'];
const DYNAMIC = ['auto', 'dhcp'];
const FIX = 'put the profile in the initrd if the boot needs that';
/** The kernel cuts its command line off here on x86 and arm64. */
const MAX_LENGTH = 2047;

const bracketed = (text: string): string => (text.includes(':') ? `[${text}]` : text);
const fields = (...values: (string | number | undefined)[]): string => values.join(':').replace(/:+$/, '');
const isBare = ({ profile }: NamedLink): boolean =>
  FAMILIES.every((family) => ['disabled', 'ignore'].includes(methodOf(profile, family)));

/** Why no argument can make the link, given the others that can be made. */
function obstacleTo(link: NamedLink, sayable: readonly NamedLink[], all: readonly NamedLink[]): string | undefined {
  const { name, profile, parent, controller } = link;
  const { type } = profile.connection;
  const isIn = (links: readonly NamedLink[], other?: string): boolean => links.some((each) => each.name === other);
  if (!TYPES.includes(type)) return `no argument makes a link of type ${type}`;
  if (!/^[\w.+@-]*$/.test(name + (parent ?? ''))) return 'its name has characters that an argument cannot hold';
  if (name === '' && (type !== 'ethernet' || controller !== undefined)) return 'it names no device';
  if (controller !== undefined && !isIn(sayable, controller)) return `its controller ${controller} is left out`;
  if (isIn(all, parent) && !isIn(sayable, parent)) return `its parent ${parent} is left out`;
  // An empty list of ports would mean eth0.
  if (CONTROLLERS.includes(type) && !sayable.some((port) => port.controller === name)) return 'it has no port';
  if (type === 'ethernet' && name.startsWith('ib')) return 'a name that starts with ib stands for InfiniBand';
  if (type === 'infiniband' && !/^ib|-/.test(name)) return 'an InfiniBand card needs a name that starts with ib';
  return undefined;
}

/** An argument takes a VLAN's id from the end of its name, and a partition's key from the part after the dot. */
function requiredName({ name, profile, parent = '' }: NamedLink): string {
  const key = profile.infiniband?.['p-key'] ?? -1;
  if (key >= 0 && parent !== '') return `${parent}.${key.toString(16).padStart(4, '0')}`;
  const id = valueOf(profile, 'vlan', 'id');
  if (profile.connection.type !== 'vlan' || Number(/\d+$/.exec(name)?.[0]) === id) return name;
  return `${parent.slice(0, 14 - String(id).length)}.${id}`;
}

function linkWords({ name, profile, parent }: NamedLink, links: readonly NamedLink[]): string[] {
  const { type } = profile.connection;
  if (type === 'vlan') return [`vlan=${name}:${parent}`];
  if (type === 'infiniband' && parent !== undefined) return [`ib.pkey=${name}`];
  if (!CONTROLLERS.includes(type)) return [];
  const position = (port: NamedLink): number => Number(noteOf(port.profile, 'port-order') ?? 0);
  const sortable = (port: NamedLink): string => sortableName(port.name);
  const ports = links
    .filter(({ controller }) => controller === name)
    .sort((a, b) => position(a) - position(b) || (sortable(a) < sortable(b) ? -1 : 1));
  const options = Object.entries(profile.bond?.options ?? {}).map(
    ([option, value]) =>
      `${option}=${value
        .trim()
        .split(/[,\s]+/)
        .map(bracketed)
        .join(';')}`,
  );
  const mtu = type === 'bond' ? statedMtuOf(profile) : undefined;
  return [`${type}=${fields(name, ports.map((port) => port.name).join(','), options.join(','), mtu)}`];
}

/** The methods that follow the static addresses. `on` leaves IPv6 automatic but optional, where `auto6` requires it. */
function methodsOf(profile: Profile, note: Note): { ofStatic: string; others: string[] } {
  const [ipv4, ipv6] = [methodOf(profile, 4), methodOf(profile, 6)];
  const hasIpv4 = ipv4 === 'auto' || Boolean(profile.ipv4?.addresses?.length);
  const isRequired = !hasIpv4 || profile.ipv6?.['may-fail'] === false || Boolean(profile.ipv6?.addresses?.length);
  const others = ipv4 === 'auto' ? ['dhcp'] : [];
  if (DYNAMIC.includes(ipv6) && isRequired) others.push('auto6');
  if (ipv6 === 'link-local') others.push('link6');
  if (!['auto', 'manual', 'disabled'].includes(ipv4)) note('ipv4.method', `no argument can say ${ipv4}`);
  if (ipv6 === 'shared') note('ipv6.method', 'no argument can say shared');
  if (ipv6 === 'dhcp') note('ipv6.method', 'DHCPv6 will be used only if a router asks for it');
  if (ipv6 === 'disabled' && ipv4 === 'auto' && profile.ipv4?.['may-fail'] !== false)
    note('ipv6.method', 'with DHCP, IPv6 stays on, though nothing waits for it');
  const isOptional = (DYNAMIC.includes(ipv6) && !isRequired) || ipv6 === 'ignore';
  return { ofStatic: isOptional && ipv4 !== 'auto' ? 'on' : 'none', others };
}

function ipWords(link: NamedLink, links: readonly NamedLink[], note: Note): string[] {
  const { name, profile } = link;
  const { ofStatic, others } = methodsOf(profile, note);
  const statics = FAMILIES.flatMap((family) =>
    (profile[`ipv${family}`]?.addresses ?? []).map(({ address, length }, at) => {
      const values = profile[`ipv${family}`];
      const gateway = at > 0 || values?.['never-default'] ? undefined : values?.gateway;
      const peer = at === 0 && family === 4 ? noteOf(profile, 'peer') : undefined;
      const netmask = family === 4 ? lengthToNetmask(length) : length;
      return [bracketed(address), peer, gateway && bracketed(gateway), netmask, '', name, ofStatic].join(':');
    }),
  );
  const words = [...statics, ...others.map((method) => `${name}:${method}`)];
  const controller = links.find((other) => other.name === link.controller);
  const isImplied = profile.connection.type === 'bond' || controller?.profile.connection.type === 'bond';
  const mac = profile.ethernet?.['cloned-mac-address'];
  const tail = fields('', isImplied ? undefined : statedMtuOf(profile), mac === 'preserve' ? undefined : mac);
  // A port, and the parent of a VLAN, have no addresses unless an argument gives them some.
  const isBareAnyway = controller !== undefined || links.some(({ parent, profile }) => parent === name && profile.vlan);
  if (words.length === 0 && (tail !== '' || !isBareAnyway)) words.push(`${name}:none`);
  return words.map((word, at) => `ip=${at === 0 ? word + tail : word}`.replace(/^ip=:(\w+)$/, 'ip=$1'));
}

function routeWords({ name, profile }: NamedLink, note: Note): string[] {
  const words = FAMILIES.flatMap((family) =>
    (methodOf(profile, family) === 'disabled' ? [] : (profile[`ipv${family}`]?.routes ?? [])).flatMap((route) => {
      const { destination, gateway = '', metric, attributes = {} } = route;
      const { table, type = 'unicast', from, onlink: _implied, ...rest } = attributes;
      const subject = `route ${formatPrefix(destination)}`;
      if ((table && table !== MAIN_TABLE) || type !== 'unicast' || from) {
        note(subject, 'it is left out, as an argument gives only ordinary routes in the main table');
        return [];
      }
      const lost = Object.entries({ metric, ...rest }).flatMap(([key, value]) => (value === undefined ? [] : key));
      if (lost.length > 0) note(subject, `no argument can say its ${lost.join(', ')}`);
      return `rd.route=${fields(bracketed(formatPrefix(destination)), bracketed(gateway), name)}`;
    }),
  );
  return [...new Set(words)];
}

function dhcpWords({ name, profile }: NamedLink, note: Note): string[] {
  const id = methodOf(profile, 4) === 'auto' ? profile.ipv4?.['dhcp-client-id'] : undefined;
  if (id === undefined || id === 'mac') return [];
  if (/^[0-9a-f]{2}(:[0-9a-f]{2})+$/i.test(id) && name !== '')
    return [`rd.net.dhcp.client-id=${name}:${id.replaceAll(':', '-')}`];
  note('ipv4.dhcp-client-id', 'the MAC address will be the client id, so the lease may be another');
  return [];
}

function nameServersOf({ profile }: NamedLink, note: Note): Ip[] {
  return FAMILIES.flatMap((family) => staticConfig(profile, family).nameServers).flatMap((server) => {
    const address = parseIp(server);
    if (address === undefined) note(`name server ${server}`, 'nameserver= takes only a plain address');
    return address ?? [];
  });
}

/** Where several links have a default route, the one that wins must win in the initrd too. */
function bootDeviceWords(links: readonly NamedLink[]): string[] {
  const candidates = (family: 4 | 6): NamedLink[] => links.filter((link) => lookUp([link], anyAddress(family)));
  const family = FAMILIES.find((each) => candidates(each).length > 1);
  const name = family && lookUp(links, anyAddress(family))?.link.name;
  return name ? [`bootdev=${name}`] : [];
}

export function compose(all: readonly NamedLink[]): Composed {
  const diagnostics: Diagnostic[] = [];
  const noteOn =
    ({ profile }: NamedLink): Note =>
    (subject, message) =>
      void diagnostics.push({
        severity: 'warning',
        subject: `${profile.connection.id}: ${subject}`,
        message,
        fix: FIX,
      });

  const sayable = [...all];
  for (let at = 0; at < sayable.length; at++) {
    const link = sayable[at] as NamedLink;
    const obstacle = obstacleTo(link, sayable, all);
    if (obstacle === undefined) continue;
    const subject = link.profile.connection.id;
    diagnostics.push({ severity: 'error', subject, message: `it is left out, as ${obstacle}`, fix: FIX });
    // Those that were passed may have stood on this one.
    sayable.splice(at, 1);
    at = -1;
  }
  const names = new Map(sayable.map((link) => [link.name, requiredName(link)]));
  const links = sayable.map((link) => {
    const name = requiredName(link);
    if (name !== link.name) noteOn(link)('connection.interface-name', `the link will be named ${name}`);
    return { ...link, name, parent: names.get(link.parent ?? '\0') ?? link.parent };
  });

  const dynamic = links.flatMap(({ profile }) =>
    FAMILIES.flatMap((family) => (DYNAMIC.includes(methodOf(profile, family)) ? [{ family, profile }] : [])),
  );
  const ignoresDns = ({ family, profile }: (typeof dynamic)[number]): boolean =>
    Boolean(profile[`ipv${family}`]?.['ignore-auto-dns']);
  const noPeerDns = dynamic.length > 0 && dynamic.every(ignoresDns);
  for (const link of links) {
    for (const property of unsaidProperties(link.profile, noPeerDns))
      noteOn(link)(property, 'no argument can say this');
  }
  const each = (write: (link: NamedLink, note: Note) => string[]): string[] =>
    links.flatMap((link) => (link.controller === undefined && !isBare(link) ? write(link, noteOn(link)) : []));
  const servers = [...new Set(each(nameServersOf))].sort((a, b) => familyOf(a) - familyOf(b));
  // A link is declared before any that stands on it.
  const depthOf = ({ name, parent }: NamedLink, limit: number): number => {
    const below = limit > 0 ? links.filter((other) => other.name === parent || other.controller === name) : [];
    return Math.max(0, ...below.map((other) => 1 + depthOf(other, limit - 1)));
  };
  const words = [
    ...links.toSorted((a, b) => depthOf(a, 4) - depthOf(b, 4)).flatMap((link) => linkWords(link, links)),
    ...links.flatMap((link) => ipWords(link, links, noteOn(link))),
    ...each(routeWords),
    ...each(dhcpWords),
    ...servers.map((server) => `nameserver=${server}`),
    ...(noPeerDns ? ['rd.peerdns=0'] : []),
    ...bootDeviceWords(links),
    // Without this, dracut starts no network unless the root file system is on it.
    ...(links.length > 0 ? ['rd.neednet=1'] : []),
  ];
  const { length } = words.join(' ');
  if (length > MAX_LENGTH) {
    const message = `the arguments have ${length} characters, and most kernels take ${MAX_LENGTH}`;
    diagnostics.push({ severity: 'warning', message, fix: 'use --to, or put the profiles in the initrd' });
  }
  return { words, diagnostics };
}
