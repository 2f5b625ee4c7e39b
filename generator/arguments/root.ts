import { type Ip, parseIp } from '../../src/net/ip.ts';
import type { BootHints, RootServer } from '../../src/state/boot-hints.ts';
import { type Argument, decimal, isOn, type Warn } from '../argument.ts';
import { splitFields, unbracket } from '../fields.ts';
import { lastValid, type Named } from './options.ts';

/** A root on the network. An empty host is one that DHCP or the firmware will name. */
type Location = 'dhcp' | { readonly host: string; readonly port: string | number; readonly warn: Warn };

const PORTS = { nfs: 2049, iscsi: 3260, nbd: 10_809, nvme: 4420 };
const URL_PORTS = new Map([
  ['http', 80],
  ['https', 443],
  ['ftp', 21],
  ['cifs', 445],
  ['nfs', PORTS.nfs],
]);

/** `[SERVER:]/PATH[:OPTIONS]`, or with a comma before the options. */
function nfsLocation(text: string, warn: Warn, bootServer: Ip = ''): Location {
  const [first = '', path] = splitFields(text, ':');
  const host = path === undefined || first.startsWith('/') ? '' : first;
  if (text === '' && bootServer === '') return 'dhcp';
  // A server that is reached over UDP cannot be probed with a TCP connection.
  if (/[:,](proto=)?udp6?(,|$)/.test(text)) return { host: '', port: 0, warn };
  return { host: host || bootServer, port: /[:,]port=0*([1-9]\d*)/.exec(text)?.[1] ?? PORTS.nfs, warn };
}

/** RFC 4173: `[CREDENTIALS@]SERVER:PROTOCOL:PORT:LUN:TARGET`. A target's name may hold an `@` too. */
function iscsiLocation(text: string, warn: Warn): Location {
  const [beforeTarget = ''] = text.split(/:(?:iqn|eui|naa)\./, 1);
  const [host = '', , port] = splitFields(beforeTarget.slice(beforeTarget.lastIndexOf('@') + 1), ':');
  return { host, port: port || PORTS.iscsi, warn };
}

/** nbd-client's `SERVER,EXPORT,DEVICE`, `SERVER,PORT` or `SERVER[:PORT]/EXPORT`. */
function debianNbdLocation({ value, warn }: Argument): Location {
  if (value === '' || value === 'dhcp') return 'dhcp';
  const [, host = '', port] = /^(\[[^\]]*\]|[^,:/]*)(?:[,:](\d+)(?:\/|$))?/.exec(value) ?? [];
  return { host: host === 'dhcp' ? '' : unbracket(host), port: port ?? PORTS.nbd, warn };
}

function urlLocation(scheme: string, rest: string, warn: Warn): Location {
  const [authority = ''] = rest.split(/[/?#]/, 1);
  const [host = '', port] = splitFields(authority.slice(authority.lastIndexOf('@') + 1), ':');
  const usual = URL_PORTS.get(scheme);
  // In cifs://SERVER:SHARE, what follows the colon is no port.
  return usual === undefined ? { host: '', port: 0, warn } : { host, port: (scheme !== 'cifs' && port) || usual, warn };
}

/** Finds the server in a `root=` or `netroot=` value. Returns undefined for a local root. */
function locate({ value, warn }: Argument, bootServer?: Ip): Location | undefined {
  const text = value.replace(/^(live|livenet|squash|tar):(?=[a-z0-9]+:)/, '');
  const [, scheme = '', rest = ''] = /^([a-z0-9]+)(?::(.*))?$/s.exec(text) ?? [];
  if (scheme === 'dhcp' || scheme === 'dhcp6') return 'dhcp';
  if (rest.startsWith('//') && (URL_PORTS.has(scheme) || scheme === 'tftp' || scheme === 'torrent')) {
    return urlLocation(scheme, rest.slice(2), warn);
  }
  if (scheme === 'nfs' || scheme === 'nfs4') return nfsLocation(rest, warn, bootServer);
  if (scheme === 'iscsi') return iscsiLocation(rest, warn);
  if (scheme === 'nbd') {
    const [host = '', portOrExport = ''] = splitFields(rest, ':');
    return { host, port: /^\d+$/.test(portOrExport) ? portOrExport : PORTS.nbd, warn };
  }
  // A single word before the colon is a scheme, such as block: or zfs:, so a bare server needs a dot or brackets.
  return /^(\[[^\]]+\]|[\w-]+(\.[\w-]+)+):\//.test(text) ? nfsLocation(text, warn) : undefined;
}

function otherLocations(named: Named, bootServer?: Ip): Location[] {
  const locations: Location[] = [];
  const root = named('root').at(-1);
  const nfsroot = named('nfsroot').at(-1);
  const nfs = root === undefined || root.value === '/dev/nfs' ? (nfsroot ?? root) : undefined;
  if (nfs) locations.push(nfsLocation(nfsroot?.value ?? '', nfs.warn, bootServer));
  const last = (...names: string[]): Argument | undefined => names.flatMap(named).at(-1);
  const target = last('iscsi_target_ip', 'rd.iscsi.target.ip');
  const port = last('iscsi_target_port', 'rd.iscsi.target.port')?.value || PORTS.iscsi;
  if (target) locations.push({ host: unbracket(target.value), port, warn: target.warn });
  const [iscsiroot, nbdroot] = [last('iscsiroot'), last('nbdroot')];
  if (iscsiroot) locations.push(iscsiLocation(iscsiroot.value, iscsiroot.warn));
  if (nbdroot) locations.push(debianNbdLocation(nbdroot));
  for (const { value, warn } of [...named('rd.nvmf.discover'), ...named('nvmf.discover')]) {
    const [transport, host = '', , service] = splitFields(value, ',');
    if (transport === 'tcp') locations.push({ host, port: service || PORTS.nvme, warn });
    // RDMA needs the link's address too, but has no TCP port to try.
    if (transport === 'rdma') locations.push({ host: '', port: 0, warn });
  }
  return locations;
}

/** A warning never quotes the value: a mistyped one may have a password where the server should be. */
function serversAt(location: Location): RootServer[] {
  if (location === 'dhcp' || location.host === '') return [];
  const isName = /^[\w.-]{1,253}$/.test(location.host) && !/^[\d.]+$/.test(location.host);
  const host = parseIp(location.host) ?? (isName ? location.host : undefined);
  const port = decimal(String(location.port), 1, 0xffff);
  if (host !== undefined && port !== undefined) return [{ host, port }];
  const fix = host === undefined ? 'give a name or an address, with brackets around IPv6' : 'give one from 1 to 65535';
  location.warn(`the root server's ${host === undefined ? 'address' : 'port'} is not valid, so it is not tried`, fix);
  return [];
}

/** NBD, ATA over Ethernet, the kernel's CIFS root, and udev's names for iSCSI and FCoE disks. */
const NETWORK_DEVICE = /^(block:)?\/dev\/(nbd\d|etherd\/|cifs$|disk\/by-path\/(ip-|.*-(iscsi|fcoe)-))/;

/** Whether an argument puts the root on the network without naming a server that could be tried. */
function hasUnlocatedRoot(named: Named): boolean {
  const isSet = (name: string): boolean | undefined => lastValid(named(name), isOn);
  const isGiven = (name: string): boolean => named(name).some(({ value }) => value !== '');
  return (
    NETWORK_DEVICE.test(named('root').at(-1)?.value ?? '') ||
    ['netroot', 'nbddev', 'cifsroot', 'netboot', 'httpfs', 'ftpfs'].some(isGiven) ||
    ['rd.net.root', 'rd.iscsi.firmware', 'iscsi_firmware', 'iscsi_auto'].some(isSet) ||
    (isGiven('fcoe') && isSet('rd.fcoe') !== false) ||
    // dracut gives these names to the cards in the firmware's boot tables.
    named('ifname').some(({ value }) => /^[in]bft\d+:/.test(value))
  );
}

export function readRoot(
  named: Named,
  bootServer?: Ip,
): Pick<BootHints, 'rootServers' | 'rootFromDhcp' | 'networkRoot'> {
  const root = named('root').slice(-1);
  const explicit = [...root, ...named('netroot')].flatMap((argument) => locate(argument, bootServer) ?? []);
  const locations = [...explicit, ...otherLocations(named, bootServer)];
  const servers = new Map(locations.flatMap(serversAt).map((server) => [`${server.host} ${server.port}`, server]));
  return {
    rootServers: [...servers.values()],
    rootFromDhcp: servers.size === 0 && locations.includes('dhcp'),
    networkRoot: locations.length > 0 || hasUnlocatedRoot(named),
  };
}
