import { toHex } from '../../base/bytes.ts';
import { decodeDnsName, decodeDnsNames, isDomainName, withoutFinalDot } from '../../net/dns-name.ts';
import { classfulLength, formatPrefix, ipFromBytes, isAnyAddress, networkOf } from '../../net/ip.ts';
import { FQDN4_ENCODED } from '../fqdn.ts';
import { distinct, LIMITS } from '../limits.ts';
import { ipAt, ipList, numberAt, presentOptions, textOf } from '../wire.ts';
import { type Dhcp4Message, DHCP4_OPTION as OPTION } from './message.ts';

/** A lease's options under NetworkManager's names, in its text forms. Every value is one printable line. */
export type OptionTexts = Readonly<Record<string, string>>;

type Reader = (value: Uint8Array) => string | undefined;

// A repeated option cannot be told from a split one (RFC 3396), so a fixed-size value is read from the first bytes.
const address: Reader = (value) => ipList(value, 4)[0];
const unsigned =
  (size: number): Reader =>
  (value) =>
    value.length > 0 && value.length % size === 0 ? String(numberAt(value, 0, size)) : undefined;

const addresses: Reader = (value) => distinct(ipList(value, 4), LIMITS.servers).join(' ');
const hex: Reader = (value) => (value.length * 3 <= LIMITS.text ? toHex(value, ':') : undefined);
const searchList: Reader = (value) => decodeDnsNames(value, LIMITS.searchDomains).join(' ');

const name: Reader = (value) => {
  const text = textOf(value);
  return text !== undefined && isDomainName(text) ? withoutFinalDot(text) : undefined;
};

/** Some servers put a whole search list in the domain name. */
const names: Reader = (value) =>
  distinct((textOf(value) ?? '').split(/[ ,]+/).filter(isDomainName).map(withoutFinalDot), LIMITS.searchDomains).join(
    ' ',
  );

const fqdn: Reader = (value) => ((value[0] ?? 0) & FQDN4_ENCODED ? decodeDnsName : name)(value.subarray(3));

/** Reads option 121 (RFC 3442). It stops at a bad prefix length, since the start of the next route is then unknown. */
const classlessRoutes: Reader = (value) => {
  const routes: string[] = [];
  for (let at = 0; routes.length < LIMITS.routes; ) {
    const length = value[at] ?? Infinity;
    const gatewayAt = at + 1 + Math.ceil(length / 8);
    if (length > 32 || gatewayAt + 4 > value.length) break;
    const destination = new Uint8Array(4);
    destination.set(value.subarray(at + 1, gatewayAt));
    routes.push(
      `${formatPrefix(networkOf({ address: ipFromBytes(destination), length }))} ${ipAt(value, gatewayAt, 4)}`,
    );
    at = gatewayAt + 4;
  }
  return routes.join(' ');
};

/** RFC 2132 §5.8: a destination is a classful network or else a host, and never the default route. */
const staticRoutes: Reader = (value) => {
  const routes: string[] = [];
  for (let at = 0; at + 8 <= value.length && routes.length < LIMITS.routes; at += 8) {
    const destination = ipAt(value, at, 4);
    const network = networkOf({ address: destination, length: classfulLength(destination) });
    const length = network.address === destination ? network.length : 32;
    if (!isAnyAddress(destination)) routes.push(`${destination}/${length} ${ipAt(value, at + 4, 4)}`);
  }
  return routes.join(' ');
};

const READERS: Readonly<Record<number, readonly [name: string, read: Reader]>> = {
  [OPTION.subnetMask]: ['subnet_mask', address],
  [OPTION.timeOffset]: ['time_offset', (value) => (value.length === 4 ? String(numberAt(value, 0, 4) | 0) : undefined)],
  [OPTION.routers]: ['routers', addresses],
  [OPTION.nameServers]: ['domain_name_servers', addresses],
  [OPTION.hostname]: ['host_name', name],
  [OPTION.domainName]: ['domain_name', names],
  [OPTION.rootPath]: ['root_path', textOf],
  [OPTION.mtu]: ['interface_mtu', unsigned(2)],
  [OPTION.broadcastAddress]: ['broadcast_address', address],
  [OPTION.staticRoutes]: ['static_routes', staticRoutes],
  [OPTION.nisDomain]: ['nis_domain', textOf],
  [OPTION.nisServers]: ['nis_servers', addresses],
  [OPTION.ntpServers]: ['ntp_servers', addresses],
  [OPTION.vendorSpecific]: ['vendor_encapsulated_options', hex],
  [OPTION.netbiosNameServers]: ['netbios_name_servers', addresses],
  [OPTION.leaseTime]: ['dhcp_lease_time', unsigned(4)],
  [OPTION.serverId]: ['dhcp_server_identifier', address],
  [OPTION.renewalTime]: ['dhcp_renewal_time', unsigned(4)],
  [OPTION.rebindingTime]: ['dhcp_rebinding_time', unsigned(4)],
  [OPTION.tftpServer]: ['tftp_server_name', name],
  [OPTION.bootFile]: ['bootfile_name', textOf],
  [OPTION.fqdn]: ['fqdn', fqdn],
  [OPTION.domainSearch]: ['domain_search', searchList],
  [OPTION.classlessRoutes]: ['rfc3442_classless_static_routes', classlessRoutes],
  [OPTION.microsoftRoutes]: ['ms_classless_static_routes', classlessRoutes],
  [OPTION.wpad]: ['wpad', textOf],
};

const FIRST_PRIVATE_OPTION = 224;

/** NetworkManager's list, since servers classify clients by it. RFC 3442 wants 121 before 3 and 33. */
export const REQUESTED_OPTIONS: readonly number[] = [
  1, 2, 6, 12, 15, 26, 28, 121, 3, 33, 40, 41, 42, 119, 249, 252, 17,
];

export const requestedOptionTexts = (): OptionTexts =>
  Object.fromEntries(REQUESTED_OPTIONS.map((code) => [`requested_${READERS[code]?.[0]}`, '1']));

/** Converts a message's options to text. A malformed option is left out, and the others are still used. */
export function optionTextsOf(message: Dhcp4Message): OptionTexts {
  const texts: Record<string, string | undefined> = {
    ip_address: message.yiaddr,
    next_server: isAnyAddress(message.siaddr) ? undefined : message.siaddr,
    filename: textOf(message.file),
  };
  for (const [code, value] of message.options) {
    const reader = READERS[code];
    if (reader) texts[reader[0]] = reader[1](value);
    else if (code >= FIRST_PRIVATE_OPTION) texts[`private_${code}`] = hex(value);
  }
  return presentOptions(texts);
}
