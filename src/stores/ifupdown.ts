// Turns /etc/network/interfaces into profiles: one for each interface, whatever the number of its stanzas.
import type { ReadOnlyFiles } from '../base/files.ts';
import { readInterfaces } from '../config/ifupdown.ts';
import { anyAddress, FAMILIES, type Family, familyOf } from '../net/ip.ts';
import { addNameServers, addSearchDomains, dropAddressingOfPort, takesNameServers, withLength } from './addressing.ts';
import { Conversion, type Converted, type Origin, pluginUuid, type Report, reportLeftOut } from './conversion.ts';
import { COMMAND_OPTION, convertCommand } from './ifupdown-commands.ts';
import { convertLinkOption, type LinkContext, linkTypeOf, setLinkDefaults } from './ifupdown-links.ts';
import { groupStanzas, type Option, type Stanza } from './ifupdown-stanzas.ts';
import { routingTables } from './iproute.ts';

export interface IfupdownOptions {
  /**
   * For the plug-in, profiles are named and routes get their metrics as with NetworkManager's. For an import, a profile
   * has its interface's name, and routes keep the metrics that they have under ifupdown.
   */
  readonly purpose: 'plugin' | 'import';
}

interface Interface {
  readonly conversion: Conversion;
  readonly stanzas: Stanza[];
  readonly needed: Set<string>;
}

const METHODS: ReadonlyMap<string, string | undefined> = new Map([
  ['inet static', 'manual'],
  ['inet dhcp', 'auto'],
  ['inet ipv4ll', 'link-local'],
  ['inet manual', undefined],
  ['inet6 static', 'manual'],
  ['inet6 auto', 'auto'],
  ['inet6 dhcp', 'auto'],
  ['inet6 manual', undefined],
]);

/** The kernel works these out from the address, or they are read along with another option. */
const READ_WITH_OTHERS = ['netmask', 'network', 'broadcast', 'metric', 'description', 'accept-ra', 'autoconf', 'dhcp'];
const DNS_OPTIONS = /^dns-(nameservers?|search|domain|options)$/;
const KERNEL_METRICS = { 4: 0, 6: 1024 } as const;

/** `eth0:1` is an alias, which adds addresses to eth0. */
const deviceOf = (name: string): string => name.replace(/:.*/, '');

const valueIn = ({ options }: Stanza, name: string): string | undefined =>
  options.findLast((option) => option.name === name)?.words[0];

function convertMethod(stanza: Stanza, conversion: Conversion, report: Report): void {
  if (stanza.method === undefined) return;
  const key = `${stanza.family} ${stanza.method}`;
  if (!METHODS.has(key)) reportLeftOut(report, stanza.origin, `profiles have no method '${key}'`, 'write it by hand');
  const family = stanza.family === 'inet6' ? 6 : 4;
  const learnsToo = family === 6 && valueIn(stanza, 'autoconf') === '1';
  const method = learnsToo ? 'auto' : METHODS.get(key);
  // A profile whose method is `auto` may have static addresses too.
  if (conversion.get(`ipv${family}.method`) !== 'auto') conversion.set(`ipv${family}.method`, method, stanza.origin);
  if (family === 6 && method) conversion.set('ipv6.addr-gen-mode', 'eui64');
  if (method === 'auto') conversion.set(`ipv${family}.route-metric`, valueIn(stanza, 'metric'), stanza.origin);
}

/** False for an option that is not about addresses. */
function convertAddressOption(option: Option, stanza: Stanza, conversion: Conversion): boolean {
  const [value = ''] = option.words;
  const family = familyOf(value);
  const metric = valueIn(stanza, 'metric');
  if (option.name === 'address') {
    conversion.addNumbered(family, 'address', withLength(value, valueIn(stanza, 'netmask')), option);
  } else if (option.name === 'gateway') {
    const isFirst = metric === undefined && conversion.get(`ipv${family}.gateway`) === undefined;
    const route = [`${anyAddress(family)}/0`, value, ...(metric === undefined ? [] : [metric])].join(',');
    if (isFirst) conversion.set(`ipv${family}.gateway`, value, option);
    else conversion.addNumbered(family, 'route', route, option);
  } else if (option.name === 'pointopoint') conversion.addNumbered(4, 'route', `${value}/32`, option);
  else if (option.name === 'hostname') conversion.set('ipv4.dhcp-hostname', value, option);
  else if (option.name === 'client') conversion.set('ipv4.dhcp-client-id', value, option);
  else if (option.name === 'vendor') conversion.set('ipv4.dhcp-vendor-class-identifier', value, option);
  else if (option.name === 'privext') conversion.set('ipv6.ip6-privacy', value, option);
  else return READ_WITH_OTHERS.includes(option.name) || DNS_OPTIONS.test(option.name);
  return true;
}

function convertDnsOption(option: Option, conversion: Conversion, report: Report): void {
  const family = takesNameServers(conversion, 4) ? 4 : 6;
  if (option.name.startsWith('dns-nameserver')) addNameServers(conversion, option.words, option, report);
  else if (option.name === 'dns-options') conversion.append(`ipv${family}.dns-options`, option.words, option);
  else addSearchDomains(conversion, option.words, option, report);
}

/** Where the file says nothing of IPv6, ifupdown leaves it to the kernel. */
function settleMethod(conversion: Conversion, family: Family, { purpose }: IfupdownOptions): void {
  const isStatic = conversion.count(family, 'address') + conversion.count(family, 'route') > 0;
  conversion.setDefault(`ipv${family}.method`, isStatic ? 'manual' : family === 4 ? 'disabled' : 'ignore');
  if (purpose === 'import' && takesNameServers(conversion, family)) {
    conversion.setDefault(`ipv${family}.route-metric`, KERNEL_METRICS[family]);
  }
}

/** An interface comes up at boot if it is marked so, or if one that does is made of it. */
function automaticInterfaces(marked: ReadonlySet<string>, interfaces: ReadonlyMap<string, Interface>): Set<string> {
  const automatic = new Set(Array.from(marked, deviceOf));
  for (const name of automatic) for (const needed of interfaces.get(name)?.needed ?? []) automatic.add(needed);
  return automatic;
}

export function convertIfupdown(files: ReadOnlyFiles, path: string, settings: IfupdownOptions): Converted {
  const converted: Converted = { profiles: [], diagnostics: [] };
  const report: Report = (diagnostic) => converted.diagnostics.push(diagnostic);
  const { stanzas, automatic } = groupStanzas(readInterfaces(files, path, report), report);
  const interfaces = new Map<string, Interface>();
  const interfaceNamed = (name: string, origin: Origin): Interface => {
    const known = interfaces.get(name) ?? { conversion: new Conversion(origin), stanzas: [], needed: new Set() };
    interfaces.set(name, known);
    return known;
  };
  for (const stanza of stanzas) interfaceNamed(deviceOf(stanza.name), stanza.origin).stanzas.push(stanza);
  const loopbackOptions = interfaces.get('lo')?.stanzas.flatMap(({ options }) => options) ?? [];
  const hasOwnLoopback = loopbackOptions.some(({ name }) => !DNS_OPTIONS.test(name));
  if (!hasOwnLoopback) interfaces.delete('lo');

  const tableOf = routingTables(files);
  const find = (device: string): Conversion | undefined => interfaces.get(device)?.conversion;
  // The loop also visits the ports that are added on the way.
  for (const [name, { conversion, stanzas: own, needed }] of interfaces) {
    const all = own.flatMap(({ options }) => options);
    const type = name === 'lo' ? 'loopback' : linkTypeOf(name, all);
    const pluginName = `Ifupdown (${name})`;
    conversion.set('connection.id', settings.purpose === 'plugin' ? pluginName : name);
    conversion.set('connection.uuid', pluginUuid(pluginName));
    conversion.set('connection.type', type);
    conversion.set('connection.interface-name', name);
    const findOrAdd: LinkContext['findOrAdd'] = (other, origin) => interfaceNamed(other, origin).conversion;
    const link = { name, conversion, report, findOrAdd, needs: (other: string) => void needed.add(other) };
    for (const stanza of own) {
      if (stanza.method !== 'loopback') convertMethod(stanza, conversion, report);
      for (const option of stanza.options) {
        if (COMMAND_OPTION.test(option.name)) convertCommand(option, { device: name, tableOf, report, find });
        else if (!convertAddressOption(option, stanza, conversion) && !convertLinkOption(option, link, all)) {
          reportLeftOut(report, option, 'a profile has no such option', 'see docs/properties.md for what it can hold');
        }
      }
    }
    setLinkDefaults(link, type);
  }

  const startsAtBoot = automaticInterfaces(automatic, interfaces);
  let unplacedDns = loopbackOptions.filter(({ name }) => DNS_OPTIONS.test(name));
  for (const [name, { conversion, stanzas: own }] of interfaces) {
    dropAddressingOfPort(conversion, report);
    const isPort = conversion.get('connection.controller') !== undefined;
    if (!isPort && name === 'lo') for (const family of FAMILIES) conversion.setDefault(`ipv${family}.method`, 'auto');
    if (!isPort) for (const family of FAMILIES) settleMethod(conversion, family, settings);
    if (!startsAtBoot.has(name)) conversion.set('connection.autoconnect', false);
    const dnsOptions = own
      .flatMap(({ options }) => options)
      .filter((option) => name !== 'lo' && DNS_OPTIONS.test(option.name));
    // cloud-init puts the machine's name servers under lo. They go to the first link that has addresses.
    if (name !== 'lo' && startsAtBoot.has(name) && FAMILIES.some((family) => takesNameServers(conversion, family))) {
      dnsOptions.push(...unplacedDns);
      unplacedDns = [];
    }
    for (const option of dnsOptions) convertDnsOption(option, conversion, report);
    conversion.finish(converted);
  }
  for (const option of unplacedDns) reportLeftOut(report, option, 'no link has an address', 'move it to one that has');
  return converted;
}
