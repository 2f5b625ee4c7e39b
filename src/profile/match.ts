import type { DeviceFacts } from '../net/link.ts';
import { type Mac, parseMac, sameMac } from '../net/mac.ts';
import { matchesGlob } from './glob.ts';
import { type Profile, valueOf } from './profile.ts';
import { isUuid } from './uuid.ts';

/** `reason` completes "the profile does not fit the device: …". */
export type DeviceMatch = { readonly matches: true } | { readonly matches: false; readonly reason: string };

/** The device types that a profile type fits, for the profile types whose name is not simply the device's. */
const DEVICE_TYPES: Readonly<Record<string, readonly string[]>> = {
  ethernet: ['ethernet', 'veth'],
  pppoe: ['ethernet', 'veth'],
  // A generic profile may configure the link of another program's pppd.
  generic: ['generic', 'ppp'],
  // A bridge in user space has tap devices as its internal interfaces.
  'ovs-interface': ['ovs-interface', 'tun'],
  'ip-tunnel': ['iptunnel', 'ip-tunnel'],
  'wifi-p2p': ['wifi'],
};

/** Before a card's name, it makes the name of the card's Wi-Fi Direct device, which has no link. */
export const P2P_DEVICE_PREFIX = 'p2p-dev-';

/** The link that `connection.interface-name` stands for. */
export const namedLink = ({ connection: { type, 'interface-name': name } }: Profile): string | undefined =>
  type === 'wifi-p2p' && name?.startsWith(P2P_DEVICE_PREFIX) ? name.slice(P2P_DEVICE_PREFIX.length) : name;

/** The device's name as the profile gives or implies it. */
function impliedName(profile: Profile): string | undefined {
  const { connection, vlan, infiniband } = profile;
  if (connection['interface-name'] !== undefined) return namedLink(profile);
  if (connection.type === 'vlan' && vlan?.parent !== undefined && !isUuid(vlan.parent)) {
    const suffix = `.${vlan.id ?? 0}`;
    return vlan.parent.slice(0, 15 - suffix.length) + suffix;
  }
  const { parent, 'p-key': key } = infiniband ?? {};
  // The kernel sets the full-membership bit in a partition's name.
  return parent && key !== undefined ? `${parent.slice(0, 10)}.${(key | 0x8000).toString(16)}` : undefined;
}

function nameMismatch(profile: Profile, facts: DeviceFacts): string | undefined {
  const name = impliedName(profile);
  return name === undefined || name === facts.name ? undefined : `it is for ${name}`;
}

function typeMismatch({ connection, generic, pppoe }: Profile, facts: DeviceFacts): string | undefined {
  const { type } = connection;
  if (type === 'generic' && connection['interface-name'] === undefined) return 'it has no interface name';
  // A device handler may make a link of any kind.
  if (type === 'generic' && generic?.['device-handler']) return undefined;
  return (type === 'pppoe' && pppoe?.parent !== undefined ? ['ppp'] : (DEVICE_TYPES[type] ?? [type])).includes(
    facts.type,
  )
    ? undefined
    : `it is for ${type} devices, not ${facts.type}`;
}

/** Release 0.1.0 wrote a wrong `mac-address` into Open Firmware profiles, and the true one into this user key. */
const wantedMac = ({ connection, user, infiniband, ethernet, wifi }: Profile): Mac | undefined =>
  parseMac(user?.data?.['nm-configure.mac-address'] ?? '') ??
  (connection.type === 'infiniband' ? infiniband : connection.type === 'wifi' ? wifi : ethernet)?.['mac-address'];

/**
 * Compares the MAC address and the like of a NIC. In the profile of a VLAN or other stacked link,
 * `ethernet.mac-address` picks the parent instead.
 */
function hardwareMismatch(profile: Profile, facts: DeviceFacts): string | undefined {
  const { type } = profile.connection;
  const dialsOnCard = type === 'pppoe' && profile.pppoe?.parent === undefined;
  if (!dialsOnCard && !['ethernet', 'veth', 'infiniband', 'wifi'].includes(type)) return undefined;
  const { mac } = facts;
  const channels = profile.ethernet?.['s390-subchannels']?.map((channel) => channel.toLowerCase());
  if (channels) {
    const own = facts.details.s390Subchannels?.toLowerCase().split(',') ?? [];
    if (own.length !== channels.length || !channels.every((channel) => own.includes(channel)))
      return `it is for the subchannels ${channels.join(',')}`;
  } else {
    const wanted = wantedMac(profile);
    if (wanted && !(mac && sameMac(wanted, mac))) return `it is for the MAC address ${wanted}, not ${mac ?? 'none'}`;
  }
  const denied = (type === 'wifi' ? profile.wifi : profile.ethernet)?.['mac-address-denylist'];
  return mac && denied?.includes(mac) ? `its deny list has ${mac}` : undefined;
}

/**
 * Every mandatory pattern must hold, and one optional pattern if there are any. `&` marks a mandatory one, `|` an
 * optional one, `!` inverts (and alone means `&!`), and a backslash ends these marks.
 */
function satisfies(patterns: readonly string[], test: (pattern: string) => boolean): boolean {
  let optional: boolean | undefined;
  for (const element of patterns) {
    const [marks = '', need, inverted] = /^([&|]?)(!?)\\?/.exec(element) ?? [];
    const holds = test(element.slice(marks.length)) !== Boolean(inverted);
    if (need === '|' || (!need && !inverted)) optional ||= holds;
    else if (!holds) return false;
  }
  return optional ?? true;
}

function patternMismatch({ match }: Profile, facts: DeviceFacts, args: readonly string[]): string | undefined {
  if (!match) return undefined;
  const tests = {
    'interface-name': (pattern: string): boolean => matchesGlob(pattern, facts.name),
    driver: (pattern: string): boolean => matchesGlob(pattern, facts.details.driver ?? ''),
    path: (pattern: string): boolean => matchesGlob(pattern, facts.details.udev.ID_PATH ?? ''),
    'kernel-command-line': (pattern: string): boolean =>
      args.some((word) => word === pattern || (!pattern.includes('=') && word.startsWith(`${pattern}=`))),
  };
  const failed = (Object.keys(tests) as (keyof typeof tests)[]).find(
    (name) => !satisfies(match[name] ?? [], tests[name]),
  );
  return failed && `match.${failed}=${match[failed]?.join(';')} does not hold`;
}

/** Whether the profile can be used on the device. The caller has to check `autoconnect` and `multi-connect` itself. */
export function matchesDevice(profile: Profile, facts: DeviceFacts, kernelArguments: readonly string[]): DeviceMatch {
  const reason =
    nameMismatch(profile, facts) ??
    typeMismatch(profile, facts) ??
    hardwareMismatch(profile, facts) ??
    patternMismatch(profile, facts, kernelArguments);
  return reason === undefined ? { matches: true } : { matches: false, reason };
}

const higherFirst = (a: Profile, b: Profile, name: 'autoconnect' | 'autoconnect-priority' | 'timestamp'): number =>
  Number(valueOf(b, 'connection', name)) - Number(valueOf(a, 'connection', name));

/** Sorts the preferred profile first: by `autoconnect`, then priority, then last use, then UUID. */
export function compareForAutoconnect(a: Profile, b: Profile): number {
  const first = a.connection;
  const second = b.connection;
  return (
    (first.autoconnect !== second.autoconnect && higherFirst(a, b, 'autoconnect')) ||
    (first['autoconnect-priority'] !== second['autoconnect-priority'] && higherFirst(a, b, 'autoconnect-priority')) ||
    (first.timestamp !== second.timestamp && higherFirst(a, b, 'timestamp')) ||
    (first.uuid < second.uuid ? -1 : first.uuid > second.uuid ? 1 : 0)
  );
}
