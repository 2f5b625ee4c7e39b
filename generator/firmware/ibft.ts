import { type Family, familyOf, type Ip, isAnyAddress, type Prefix, parseIp } from '../../src/net/ip.ts';
import { type Mac, parseMac } from '../../src/net/mac.ts';
import { uuidFromText } from '../../src/profile/uuid.ts';
import { decimal, type Warn } from '../argument.ts';
import { addAddress, addNameServer, type Draft, FIRMWARE_PRIORITY, ipOf, newDraft, otherFamily } from '../draft.ts';
import type { Device } from '../drafts.ts';
import { parseNetmask, usualLength } from '../netmask.ts';
import { FIRMWARE_ADVICE, tableAddress } from './address.ts';
import type { Sysfs } from './sysfs.ts';

/** One card of the iSCSI Boot Firmware Table. */
interface IbftEntry {
  readonly index: number;
  readonly uuid: string;
  readonly mac: Mac;
  readonly vlan?: number;
  readonly family: Family;
  readonly method: 'auto' | 'dhcp' | 'manual';
  readonly address?: Prefix;
  readonly gateway?: Ip;
  readonly nameServers: readonly Ip[];
  readonly warn: Warn;
}

export const IBFT_FOLDER = 'firmware/ibft';

const BLOCK_VALID = 1;
const ORIGIN_DHCP = '3';
const ORIGIN_ROUTER_ADVERTISEMENT = '4';

const cardFolders = (sysfs: Sysfs): string[] =>
  sysfs
    .list(IBFT_FOLDER)
    .filter((name) => name.startsWith('ethernet'))
    .map((name) => `${IBFT_FOLDER}/${name}`);

function prefixOf(address: Ip, field: (name: string) => string, warn: Warn): Prefix {
  const family = familyOf(address);
  const length =
    parseNetmask(field('prefix-len'), family, warn) ||
    (family === 4 && parseNetmask(field('subnet-mask'), family, warn));
  if (!length) warn(`the address has no prefix length, so /${usualLength(address)} is used`, FIRMWARE_ADVICE);
  return { address, length: length || usualLength(address) };
}

/**
 * Derives the UUID as NetworkManager does, from the fields as the table spells them. A copy of the profile that an
 * installer saved in /etc then has the same UUID.
 */
function uuidOf(sysfs: Sysfs, folder: string): string {
  const [mac = '', vlan = '', address = ''] = ['mac', 'vlan', 'ip-addr'].map((name) => sysfs.text(`${folder}/${name}`));
  const names = sysfs.list(folder);
  const [vlanMark, addressMark] = [names.includes('vlan') ? 'V' : 'v', names.includes('ip-addr') ? 'A' : 'DHCP'];
  return uuidFromText('ibft', mac, vlanMark, vlan, addressMark, address);
}

function readEntry(sysfs: Sysfs, folder: string): IbftEntry | undefined {
  const warn = sysfs.warnAbout(folder);
  const field = (name: string): string => sysfs.text(`${folder}/${name}`);
  const refuse = (cause: string): undefined => void warn(`ignoring this card: ${cause}`, FIRMWARE_ADVICE);

  if (((decimal(field('flags'), 0, 0xff) ?? BLOCK_VALID) & BLOCK_VALID) === 0)
    return refuse('it is marked as not valid');
  const mac = parseMac(field('mac'), [6]);
  if (mac === undefined) return refuse(`'${field('mac')}' is not a MAC address`);
  const index = decimal(field('index'), 0, 0xff);
  if (index === undefined) return refuse('it has no index');

  const [addressText, gatewayText, origin] = [field('ip-addr'), field('gateway'), field('origin')];
  const dynamic = origin === ORIGIN_DHCP || origin === ORIGIN_ROUTER_ADVERTISEMENT;
  const own = parseIp(addressText);
  const address = own === undefined || isAnyAddress(own) ? undefined : prefixOf(own, field, warn);
  if (!address && (!dynamic || (own === undefined && addressText !== ''))) {
    return refuse(`'${addressText}' is not an address that it can have`);
  }
  const sample = own ?? parseIp(gatewayText);
  const family = sample === undefined ? (origin === ORIGIN_DHCP ? 4 : 6) : familyOf(sample);
  const vlan = decimal(field('vlan') || '0', 0, 4094);
  if (vlan === undefined) warn(`ignoring the VLAN id '${field('vlan')}'`, FIRMWARE_ADVICE);
  return {
    index,
    uuid: uuidOf(sysfs, folder),
    mac,
    vlan: vlan || undefined,
    family,
    method: dynamic ? (family === 6 && origin === ORIGIN_DHCP ? 'dhcp' : 'auto') : 'manual',
    address,
    gateway: tableAddress(gatewayText, family, 'gateway', warn),
    nameServers: ['primary-dns', 'secondary-dns'].flatMap(
      (name) => tableAddress(field(name), family, 'name server', warn) ?? [],
    ),
    warn,
  };
}

/** From here on the draft finds its card by MAC address, whatever it was called. */
export function applyIbftEntry(draft: Draft, entry: IbftEntry): void {
  const { index, mac, vlan, family, method, address, gateway, nameServers } = entry;
  draft.source = 'ibft';
  draft.uuid = entry.uuid;
  draft.type = vlan === undefined ? 'ethernet' : 'vlan';
  draft.vlan.id = vlan;
  draft.ethernet['mac-address'] = mac;
  draft.connection.id = `iBFT ${vlan === undefined ? '' : 'VLAN '}Connection ${index}`;
  draft.connection['interface-name'] = undefined;
  draft.connection['autoconnect-priority'] = FIRMWARE_PRIORITY;
  ipOf(draft, otherFamily(family)).method = 'disabled';
  Object.assign(ipOf(draft, family), { method, 'may-fail': false }, address && { gateway });
  if (address) addAddress(draft, address);
  for (const server of nameServers) addNameServer(draft, server);
}

/** Returns a draft for each NIC in the table, in the order of their MAC addresses. */
export function readIbftDrafts(sysfs: Sysfs): Draft[] {
  const entries = cardFolders(sysfs).flatMap((folder) => readEntry(sysfs, folder) ?? []);
  const byMac = new Map<Mac, IbftEntry>();
  for (const entry of entries) {
    if (byMac.has(entry.mac)) entry.warn(`ignoring a second entry for ${entry.mac}`, FIRMWARE_ADVICE);
    else byMac.set(entry.mac, entry);
  }
  return [...byMac.values()]
    .sort((a, b) => (a.mac < b.mac ? -1 : 1))
    .map((entry) => {
      const draft = newDraft(`ibft${entry.index}`, '', 'ibft', entry.warn);
      applyIbftEntry(draft, entry);
      return draft;
    });
}

export function findIbftEntry(sysfs: Sysfs, device: Device, warn: Warn): IbftEntry | 'unusable' | undefined {
  const mac = device.mac ?? parseMac(sysfs.text(`class/net/${device.name}/address`));
  if (mac === undefined) {
    warn(
      `there is no interface '${device.name}' to look up in the iBFT, so 'auto' is used`,
      'give its MAC address, or write ip=ibft',
    );
    return undefined;
  }
  const folder = cardFolders(sysfs).find((card) => parseMac(sysfs.text(`${card}/mac`)) === mac);
  if (folder !== undefined) return readEntry(sysfs, folder) ?? 'unusable';
  warn(`the iBFT has no card ${mac}, so 'auto' is used`, 'write ip=ibft for the cards that it has');
  return undefined;
}
