import type { Files } from '../src/base/files.ts';
import { isLinkLocal, lastAddress, lengthToNetmask } from '../src/net/ip.ts';
import { readBootHints } from '../src/state/boot-hints.ts';
import { INITRD_DIRECTORY } from '../src/state/paths.ts';
import { type AddressReport, type DeviceReport, type FamilyReport, readReport } from '../src/state/report.ts';

export const EXPORT_FORMATS = ['dracut', 'initramfs-tools'] as const;
export type ExportFormat = (typeof EXPORT_FORMATS)[number];

type Variables = Readonly<Record<string, string | number | undefined>>;
/** By path. A file with no variables must not exist. */
type Scripts = Readonly<Record<string, Variables | undefined>>;

const NO_ADDRESS = '0.0.0.0';

const quote = (text: string): string => `'${text.replaceAll('\0', '').replaceAll("'", "'\\''")}'`;

const formatScript = (variables: Variables): string =>
  Object.entries(variables)
    .filter(([name, value]) => value !== undefined && /^\w+$/.test(name))
    .map(([name, value]) => `${name}=${quote(String(value))}\n`)
    .join('');

/** RFC 5970 has no root path: a boot file that names a root stands in for it. */
function rootPathOf({ rootPath, ipv6 }: DeviceReport): string | undefined {
  const url = ipv6?.dhcp?.dhcp6_bootfile_url;
  return rootPath ?? (url !== undefined && /^(nfs4?|iscsi|nbd):/.test(url) ? url : undefined);
}

/** Named as ISC dhclient names them for its script. */
function dhclientVariables(device: DeviceReport): Variables {
  const options = Object.entries({ ...device.ipv6?.dhcp, ...device.ipv4?.dhcp }).filter(
    ([name]) => !name.startsWith('requested_'),
  );
  return {
    ...Object.fromEntries(options.map(([name, value]) => [`new_${name}`, value])),
    new_root_path: rootPathOf(device),
    new_next_server: device.nextServer,
    filename: device.bootFile,
  };
}

function dracutScripts(device: DeviceReport): Scripts {
  const isOnline = device.state === 'activated' && device.controller === undefined;
  return { [`/tmp/dhclient.${device.name}.dhcpopts`]: isOnline ? dhclientVariables(device) : undefined };
}

const mainAddress = ({ addresses }: FamilyReport): AddressReport | undefined =>
  addresses.find(({ address }) => !isLinkLocal(address)) ?? addresses[0];

/** What the kernel arguments say, for the variables that a lease need not fill. */
interface FromArguments {
  readonly rootServer?: string;
  readonly hostname?: string;
}

/** What klibc's ipconfig writes. */
function ipconfigVariables(device: DeviceReport, { rootServer, hostname }: FromArguments): Variables | undefined {
  const { ipv4 } = device;
  const address = ipv4 && mainAddress(ipv4);
  if (!address) return undefined;
  const { dhcp = {} } = ipv4;
  return {
    DEVICE: device.ipInterface ?? device.name,
    PROTO: ipv4.dhcp ? 'dhcp' : 'none',
    IPV4ADDR: address.address,
    IPV4BROADCAST: dhcp.broadcast_address ?? lastAddress(address),
    IPV4NETMASK: lengthToNetmask(address.length),
    IPV4GATEWAY: ipv4.gateway ?? NO_ADDRESS,
    IPV4DNS0: ipv4.nameServers[0] ?? NO_ADDRESS,
    IPV4DNS1: ipv4.nameServers[1] ?? NO_ADDRESS,
    HOSTNAME: ipv4.hostname ?? device.ipv6?.hostname ?? hostname ?? '',
    DNSDOMAIN: dhcp.domain_name?.split(' ')[0] ?? '',
    NISDOMAIN: dhcp.nis_domain ?? '',
    ROOTSERVER: rootServer ?? device.nextServer ?? dhcp.dhcp_server_identifier ?? NO_ADDRESS,
    ROOTPATH: rootPathOf(device) ?? '',
    filename: device.bootFile ?? '',
    DHCPLEASETIME: dhcp.dhcp_lease_time ?? 0,
    DOMAINSEARCH: ipv4.searchDomains.join(' '),
  };
}

/** What Ubuntu's initramfs-tools writes, and open-iscsi reads. Both files are sourced, so this one blanks nothing. */
function ipv6Variables(device: DeviceReport, { hostname }: FromArguments): Variables | undefined {
  const { ipv6 } = device;
  const address = ipv6 && mainAddress(ipv6);
  if (!address || (isLinkLocal(address.address) && ipv6.method !== 'link-local')) return undefined;
  return {
    DEVICE6: device.ipInterface ?? device.name,
    // cloud-init raises an error at any other word. Its `dhcp6` includes SLAAC.
    IPV6PROTO: address.origin === 'dhcp' || address.origin === 'ra' ? 'dhcp6' : 'none',
    IPV6ADDR: address.address,
    IPV6NETMASK: address.length,
    IPV6GATEWAY: ipv6.gateway ?? '',
    IPV6DNS0: ipv6.nameServers[0] ?? '',
    IPV6DNS1: ipv6.nameServers[1] ?? '',
    IPV6DOMAINSEARCH: ipv6.searchDomains.join(' '),
    HOSTNAME: ipv6.hostname ?? hostname,
    ROOTPATH: rootPathOf(device),
  };
}

function initramfsToolsScripts(device: DeviceReport, given: FromArguments): Scripts {
  const isOnline = device.state === 'activated';
  return {
    [`/run/net-${device.name}.conf`]: isOnline ? ipconfigVariables(device, given) : undefined,
    [`/run/net6-${device.name}.conf`]: isOnline ? ipv6Variables(device, given) : undefined,
  };
}

/** Turns the last run's report into the shell variables that an initrd's own scripts source. */
export function exportState(format: ExportFormat, files: Files): void {
  const given = {
    rootServer: readBootHints(files, INITRD_DIRECTORY).rootServers[0]?.host,
    hostname: files.readText(`${INITRD_DIRECTORY}/hostname`)?.trim(),
  };
  for (const device of readReport(files)?.devices ?? []) {
    const scripts = format === 'dracut' ? dracutScripts(device) : initramfsToolsScripts(device, given);
    for (const [path, variables] of Object.entries(scripts)) {
      // A root path may hold an iSCSI password.
      if (variables) files.replace(path, formatScript(variables), 0o600);
      else files.remove(path);
    }
  }
}
