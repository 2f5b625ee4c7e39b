import { RUN_DIRECTORY } from '../../config/paths.ts';
import { isOvsMember } from '../../profile/open-vswitch.ts';
import { type Profile, valueOf } from '../../profile/profile.ts';
import type { ProfileEntry } from '../api.ts';
import { isVirtual } from '../links/index.ts';

const MULTI_CONNECT = { manualMultiple: 2, multiple: 3 } as const;
const OFF = new Set(['disabled', 'ignore']);
const FIRMWARE_SOURCES = ['ibft', 'nbft', 'device-tree'];

/** What the generator noted in `[user]`, under `nm-configure.KEY`. */
export const noteOf = (profile: Profile, key: string): string | undefined =>
  profile.user?.data?.[`nm-configure.${key}`];

export const priorityOf = ({ profile }: ProfileEntry): number => valueOf(profile, 'connection', 'autoconnect-priority');

const isVolatile = ({ path }: ProfileEntry): boolean => path === undefined || path.startsWith(`${RUN_DIRECTORY}/`);

/** Whether our generator or NetworkManager's made the profile. Older generators are known only by their priorities. */
export function isGenerated(entry: ProfileEntry): boolean {
  const { user, connection } = entry.profile;
  if (user?.data?.['org.freedesktop.NetworkManager.origin'] === 'nm-initrd-generator') return isVolatile(entry);
  const priority = priorityOf(entry);
  return (priority === -100 || priority === -200) && connection['autoconnect-retries'] === 1 && isVolatile(entry);
}

export const isFromFirmware = (entry: ProfileEntry): boolean =>
  isGenerated(entry) && FIRMWARE_SOURCES.includes(noteOf(entry.profile, 'source') ?? '');

/** Whether the profile is one that was made for a wired NIC that no other profile fits. */
export const isAutomatic = (entry: ProfileEntry): boolean => priorityOf(entry) === -999 && isVolatile(entry);

/** Whether we attach the link to a controller's link. Open vSwitch attaches its own interfaces. */
export const isPort = (profile: Profile): boolean =>
  profile.connection.controller !== undefined && !isOvsMember(profile);

export const isWifi = ({ connection: { type } }: Profile): boolean => type === 'wifi' || type === 'wifi-p2p';

/** Whether pppd makes the link that gets the profile's addresses. That link lasts only as long as one session. */
export const dials = ({ connection }: Profile): boolean => connection.type === 'pppoe';

export const hardwareAddressOf = ({ ethernet, infiniband, wifi }: Profile): string | undefined =>
  ethernet?.['mac-address'] ?? infiniband?.['mac-address'] ?? wifi?.['mac-address'];

export const namesDevice = (profile: Profile): boolean =>
  profile.connection['interface-name'] !== undefined ||
  hardwareAddressOf(profile) !== undefined ||
  profile.ethernet?.['s390-subchannels'] !== undefined ||
  isVirtual(profile);

export const isMultiConnect = (profile: Profile): boolean =>
  profile.connection['multi-connect'] === MULTI_CONNECT.multiple;

export const mayBeActiveTwice = (profile: Profile): boolean =>
  isMultiConnect(profile) || profile.connection['multi-connect'] === MULTI_CONNECT.manualMultiple;

export const autoconnects = (profile: Profile): boolean => valueOf(profile, 'connection', 'autoconnect');

export function methodOf(profile: Profile, family: 4 | 6): string {
  const { controller, type, 'port-type': portType } = profile.connection;
  if (isOvsMember(profile) ? type !== 'ovs-interface' : controller !== undefined && portType !== 'vrf')
    return 'disabled';
  const method = (family === 4 ? profile.ipv4 : profile.ipv6)?.method ?? 'auto';
  // No DHCP server or router answers on the loopback device, where `auto` means the kernel's own addresses.
  return method === 'auto' && type === 'loopback' ? 'manual' : method;
}

/** Whether we configure the family at all. */
export const isEnabled = (profile: Profile, family: 4 | 6): boolean => !OFF.has(methodOf(profile, family));

export const CLAT = { auto: 1, force: 2 } as const;

/** `auto` is for profiles that ask the network for both families. */
export function usesClat(profile: Profile): boolean {
  const clat = profile.ipv4?.clat;
  if (clat === CLAT.force) return asksForAddress(profile);
  return clat === CLAT.auto && methodOf(profile, 4) === 'auto' && methodOf(profile, 6) === 'auto';
}

export const asksForAddress = (profile: Profile): boolean => isEnabled(profile, 4) || isEnabled(profile, 6);

export const hasStaticAddress = ({ ipv4, ipv6 }: Profile): boolean =>
  Boolean(ipv4?.addresses?.length || ipv6?.addresses?.length);

/** Whether the link carries nothing until 802.1X or MACsec has opened it. Wi-Fi logs in as a part of associating. */
export const logsInOnWire = (profile: Profile): boolean =>
  profile.connection.type === 'macsec' ||
  (profile['802-1x'] !== undefined && profile.connection.type !== 'wifi' && profile.pppoe?.parent === undefined);

/** This `[user]` key holds words of the form `ADDRESS=LABEL`, for IPv4 addresses. */
export const ADDRESS_LABELS = 'nm-configure.address-labels';

export const addressLabelOf = (profile: Profile, address: string): string | undefined =>
  profile.user?.data?.[ADDRESS_LABELS]
    ?.split(' ')
    .find((word) => word.startsWith(`${address}=`))
    ?.slice(address.length + 1);
