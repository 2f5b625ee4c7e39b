// The addresses, routes and rules of an ifcfg file, and of the files beside it.
import type { ReadOnlyFiles } from '../base/files.ts';
import { isIfcfgName, readVariables, shellBoolean } from '../config/ifcfg.ts';
import { directoryOf } from '../config/paths.ts';
import { decodeText } from '../keyfile/decode.ts';
import { anyAddress, type Family } from '../net/ip.ts';
import { addNameServers, addSearchDomains, withLength } from './addressing.ts';
import { type Conversion, type Origin, type Report, reportLeftOut } from './conversion.ts';
import { Variables, type VariableTable } from './ifcfg-variables.ts';
import { addRoute, addRule, parseIpRoute, type TableLookUp } from './iproute.ts';

export interface IfcfgFile {
  readonly files: ReadOnlyFiles;
  readonly path: string;
  readonly variables: Variables;
  readonly conversion: Conversion;
  readonly tableOf: TableLookUp;
  readonly report: Report;
}

const IP4: VariableTable = {
  DEFROUTE: ['ipv4.never-default', 'negated'],
  PEERDNS: ['ipv4.ignore-auto-dns', 'negated'],
  PEERROUTES: ['ipv4.ignore-auto-routes', 'negated'],
  IPV4_FAILURE_FATAL: ['ipv4.may-fail', 'negated'],
  METRIC: ['ipv4.route-metric'],
  IPV4_ROUTE_METRIC: ['ipv4.route-metric'],
  IPV4_ROUTE_TABLE: ['ipv4.route-table'],
  IPV4_DNS_PRIORITY: ['ipv4.dns-priority'],
  IPV4_DHCP_TIMEOUT: ['ipv4.dhcp-timeout'],
  IPV4_REQUIRED_TIMEOUT: ['ipv4.required-timeout'],
  DHCP_HOSTNAME: ['ipv4.dhcp-hostname'],
  DHCP_FQDN: ['ipv4.dhcp-fqdn'],
  DHCP_SEND_HOSTNAME: ['ipv4.dhcp-send-hostname', 'boolean'],
  DHCP_CLIENT_ID: ['ipv4.dhcp-client-id'],
  DHCP_IAID: ['ipv4.dhcp-iaid'],
  DHCP_VENDOR_CLASS_IDENTIFIER: ['ipv4.dhcp-vendor-class-identifier'],
  ACD_TIMEOUT: ['ipv4.dad-timeout'],
  RES_OPTIONS: ['ipv4.dns-options', 'words'],
};

const IP6: VariableTable = {
  IPV6_DEFROUTE: ['ipv6.never-default', 'negated'],
  IPV6_PEERDNS: ['ipv6.ignore-auto-dns', 'negated'],
  IPV6_PEERROUTES: ['ipv6.ignore-auto-routes', 'negated'],
  IPV6_FAILURE_FATAL: ['ipv6.may-fail', 'negated'],
  IPV6_ROUTE_METRIC: ['ipv6.route-metric'],
  IPV6_ROUTE_TABLE: ['ipv6.route-table'],
  IPV6_DNS_PRIORITY: ['ipv6.dns-priority'],
  IPV6_DHCP_TIMEOUT: ['ipv6.dhcp-timeout'],
  IPV6_RA_TIMEOUT: ['ipv6.ra-timeout'],
  IPV6_ADDR_GEN_MODE: ['ipv6.addr-gen-mode'],
  IPV6_TOKEN: ['ipv6.token'],
  IPV6_MTU: ['ipv6.mtu'],
  IPV6_DOMAIN: ['ipv6.dns-search', 'words'],
  IPV6_RES_OPTIONS: ['ipv6.dns-options', 'words'],
  DHCPV6_HOSTNAME: ['ipv6.dhcp-hostname'],
  DHCPV6_SEND_HOSTNAME: ['ipv6.dhcp-send-hostname', 'boolean'],
  DHCPV6_DUID: ['ipv6.dhcp-duid'],
  DHCPV6_IAID: ['ipv6.dhcp-iaid'],
};

const BOOT_PROTOCOLS: ReadonlyMap<string, string> = new Map([
  ['dhcp', 'auto'],
  ['bootp', 'auto'],
  ['autoip', 'link-local'],
  ['shared', 'shared'],
]);

/** The path of `route-eth0` and its kin, for `ifcfg-eth0`. */
export const besidePath = (path: string, stem: string): string => path.replace(/\/ifcfg-([^/]*)$/, `/${stem}-$1`);

function addAddresses4(variables: Variables, conversion: Conversion, fallbackLength?: string): void {
  for (const suffix of variables.suffixes('IPADDR')) {
    const address = variables.take(`IPADDR${suffix}`);
    const [prefix, netmask] = [variables.text(`PREFIX${suffix}`), variables.text(`NETMASK${suffix}`)];
    if (address)
      conversion.addNumbered(4, 'address', withLength(address.value, prefix ?? netmask ?? fallbackLength), address);
  }
  for (const suffix of variables.suffixes('GATEWAY')) {
    const gateway = variables.take(`GATEWAY${suffix}`);
    if (gateway && conversion.count(4, 'address') > 0) conversion.setDefault('ipv4.gateway', gateway.value, gateway);
  }
  for (const stem of ['BROADCAST', 'NETWORK'])
    for (const suffix of variables.suffixes(stem)) variables.take(stem + suffix);
}

/** `ifcfg-eth0:1` adds an address to the profile of `ifcfg-eth0`. */
function addAliases({ files, path, variables, conversion, report }: IfcfgFile): void {
  const directory = directoryOf(path);
  const aliases = files
    .list(directory)
    .filter((name) => isIfcfgName(name) && `${directory}/${name}`.startsWith(`${path}:`));
  for (const name of aliases) {
    const alias = new Variables(readVariables(files, `${directory}/${name}`, report));
    if (alias.boolean('ONPARENT') === false) continue;
    addAddresses4(alias, conversion, variables.text('PREFIX') ?? variables.text('NETMASK'));
    for (const same of ['DEVICE', 'NAME', 'ONBOOT', 'BOOTPROTO', 'TYPE', 'USERCTL', 'NM_CONTROLLED']) alias.take(same);
    for (const rest of alias.unread) reportLeftOut(report, rest, 'an alias has only addresses', `move it to ${path}`);
  }
}

/** /etc/sysconfig/network may name the gateway of the whole machine. */
function addMachineGateway({ files, path, variables, conversion }: IfcfgFile): void {
  const machine = new Variables(readVariables(files, `${directoryOf(directoryOf(path))}/network`, () => {}));
  const [gateway, device] = [machine.take('GATEWAY'), machine.text('GATEWAYDEV')];
  if (device !== undefined && device !== variables.text('DEVICE')) conversion.setDefault('ipv4.never-default', true);
  const isWanted = conversion.count(4, 'address') > 0 && conversion.get('ipv4.never-default') !== 'true';
  if (gateway && isWanted) conversion.setDefault('ipv4.gateway', gateway.value, gateway);
}

function convertIp4(file: IfcfgFile): void {
  const { variables, conversion } = file;
  addAddresses4(variables, conversion);
  addAliases(file);
  const probing = variables.take('ARPING_WAIT');
  if (probing) conversion.set('ipv4.dad-timeout', Math.min(30, Number(probing.value)) * 1000, probing);
  variables.translate(IP4, conversion);
  addMachineGateway(file);
  const protocol = variables.take('BOOTPROTO');
  const given = BOOT_PROTOCOLS.get(protocol?.value.toLowerCase() ?? '');
  const method = given ?? (conversion.count(4, 'address') > 0 ? 'manual' : 'disabled');
  const isKnown = !protocol || given !== undefined || /^(none|static)$/i.test(protocol.value);
  conversion.set('ipv4.method', isKnown ? method : protocol.value, protocol);
}

function convertIp6({ variables, conversion }: IfcfgFile): void {
  for (const name of ['IPV6ADDR', 'IPV6ADDR_SECONDARIES']) {
    const addresses = variables.take(name);
    for (const address of addresses?.value.split(/\s+/).filter(Boolean) ?? []) {
      conversion.addNumbered(6, 'address', withLength(address, undefined), addresses ?? conversion.origin);
    }
  }
  const hasAddress = conversion.count(6, 'address') > 0;
  const gateway = variables.take('IPV6_DEFAULTGW');
  const gatewayAddress = gateway?.value.replace(/%.*/, '');
  if (hasAddress) conversion.set('ipv6.gateway', gatewayAddress, gateway);
  else if (gateway) conversion.addNumbered(6, 'route', `${anyAddress(6)}/0,${gatewayAddress}`, gateway);
  conversion.set('ipv6.addr-gen-mode', 'eui64');
  variables.translate(IP6, conversion);
  const privacy = variables.take('IPV6_PRIVACY');
  const isPrivate = privacy && (shellBoolean(privacy.value) ?? /^rfc(3041|4941)$/.test(privacy.value));
  const level = variables.boolean('IPV6_PRIVACY_PREFER_PUBLIC_IP') ? 1 : 2;
  if (privacy) conversion.set('ipv6.ip6-privacy', isPrivate ? level : 0, privacy);

  const [isOn, isDisabled] = [variables.boolean('IPV6INIT'), variables.boolean('IPV6_DISABLED')];
  const learns = variables.boolean('IPV6_AUTOCONF') ?? !variables.boolean('IPV6FORWARDING');
  const withoutSlaac = variables.boolean('DHCPV6C') ? 'dhcp' : hasAddress ? 'manual' : 'link-local';
  conversion.set('ipv6.method', isDisabled ? 'disabled' : !isOn ? 'ignore' : learns ? 'auto' : withoutSlaac);
  // The network scripts pass over everything about IPv6 where it is not switched on.
  if (isOn && !isDisabled) return;
  conversion.remove('ipv6');
  conversion.set('ipv6.method', isDisabled ? 'disabled' : 'ignore');
}

/** Each line that is no comment, as words. */
function wordLines(files: ReadOnlyFiles, file: string): (Origin & { readonly words: string[] })[] {
  return decodeText(files.read(file) ?? new Uint8Array())
    .split(/\r\n?|\n/)
    .map((text, at) => ({ file, line: at + 1, words: text.replace(/#.*/, '').split(/\s+/).filter(Boolean) }))
    .filter(({ words }) => words.length > 0);
}

/** A route file has either the words of `ip route add` on each line, or numbered variables. */
function convertRoutes({ files, path, conversion, tableOf, report }: IfcfgFile, family: Family): void {
  const file = besidePath(path, family === 4 ? 'route' : 'route6');
  let lines = wordLines(files, file);
  if (lines.some(({ words }) => /^ADDRESS\d+=/.test(words[0] ?? ''))) {
    const routes = new Variables(readVariables(files, file, report));
    lines = routes.suffixes('ADDRESS').flatMap((suffix) => {
      const address = routes.take(`ADDRESS${suffix}`);
      const [via, metric] = [routes.text(`GATEWAY${suffix}`), routes.text(`METRIC${suffix}`)];
      const options = routes.text(`OPTIONS${suffix}`)?.split(/\s+/) ?? [];
      const to = withLength(address?.value ?? '', routes.text(`NETMASK${suffix}`));
      const words = [to, ...(via ? ['via', via] : []), ...(metric ? ['metric', metric] : []), ...options];
      return address ? { ...address, words } : [];
    });
    for (const rest of routes.unread) reportLeftOut(report, rest, 'it belongs to no ADDRESS', 'correct its number');
  }
  for (const line of lines) {
    const route = parseIpRoute(line.words, tableOf, family);
    if (typeof route === 'string') reportLeftOut(report, line, route, 'put it in a dispatcher script');
    else addRoute(conversion, route, line);
  }
}

function convertRules({ files, path, variables, conversion, tableOf }: IfcfgFile, family: Family): void {
  for (const line of wordLines(files, besidePath(path, family === 4 ? 'rule' : 'rule6'))) {
    addRule(conversion, line.words, tableOf, line, family);
  }
  const stem = family === 4 ? 'ROUTING_RULE_' : 'ROUTING_RULE6_';
  for (const rule of variables.suffixes(stem).flatMap((suffix) => variables.take(stem + suffix) ?? [])) {
    addRule(conversion, rule.value.split(/\s+/), tableOf, rule, family);
  }
}

export function convertIfcfgAddressing(file: IfcfgFile): void {
  const { variables, conversion, report } = file;
  convertIp4(file);
  convertIp6(file);
  for (const family of [4, 6] as const) {
    convertRoutes(file, family);
    convertRules(file, family);
  }
  for (const server of variables.suffixes('DNS').flatMap((suffix) => variables.take(`DNS${suffix}`) ?? [])) {
    addNameServers(conversion, server.value.split(/\s+/), server, report);
  }
  for (const domains of ['DOMAIN', 'SEARCH'].flatMap((name) => variables.take(name) ?? [])) {
    addSearchDomains(conversion, domains.value.split(/\s+/).filter(Boolean), domains, report);
  }
}
