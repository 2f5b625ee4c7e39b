import { type Attribute, nested, u8, u16, u32 } from '../../net/attributes.ts';
import { type Family, parseIp } from '../../net/ip.ts';
import { macToBytes, parseMac } from '../../net/mac.ts';
import type { Profile } from '../../profile/profile.ts';
import type { Options } from './link-type.ts';
import { ipAttribute, reported } from './options.ts';

type Encode = (text: string) => Attribute;
/** How to send an option, its default, and whether it applies. */
type Row = readonly [encode: Encode, fallback: string, applies?: boolean];

const MODES = 'balance-rr active-backup balance-xor broadcast 802.3ad balance-tlb balance-alb';
const MODE = { roundRobin: 0, activeBackup: 1, lacp: 4, tlb: 5, alb: 6 } as const;

/** A value is a number, or the name at that position. */
function numberIn(text: string, names = ''): number {
  const position = names.split(' ').indexOf(text);
  return position >= 0 ? position : Number(text);
}

const integer =
  (size: typeof u8, type: number, names?: string): Encode =>
  (text) =>
    size(type, numberIn(text, names));

const targets =
  (type: number, family: Family): Encode =>
  (text) => {
    const addresses = new Set(text.split(/[,\s]+/).flatMap((word) => parseIp(word, family) ?? []));
    return nested(
      type,
      Array.from(addresses, (address, position) => ipAttribute(position, address)),
    );
  };

const modeOf = (profile: Profile): number => numberIn(profile.bond?.options?.mode ?? '0', MODES);
export const usesLacp = (profile: Profile): boolean => modeOf(profile) === MODE.lacp;
const hasPrimary = (mode: number): boolean => mode === MODE.activeBackup || mode === MODE.tlb || mode === MODE.alb;

/** The port that the bond prefers, in a mode that has one. */
export function primaryOf(profile: Profile): string | undefined {
  const options = profile.bond?.options;
  return hasPrimary(modeOf(profile)) ? (options?.primary ?? options?.active_slave) || undefined : undefined;
}

/** Lists the options in an order that the kernel accepts. The numbers are `IFLA_BOND_*`. */
function rowsFor(mode: number, usesArp: boolean): Record<string, Row> {
  const isLacp = mode === MODE.lacp;
  const balancesLoad = mode === MODE.tlb || mode === MODE.alb;
  const allowsArp = !isLacp && !balancesLoad;
  return {
    mode: [integer(u8, 1, MODES), '0'],
    miimon: [integer(u32, 3), usesArp && allowsArp ? '0' : '100'],
    updelay: [integer(u32, 4), '0', !usesArp],
    downdelay: [integer(u32, 5), '0', !usesArp],
    peer_notif_delay: [integer(u32, 28), '0'],
    use_carrier: [integer(u8, 6), '1'],
    arp_ip_target: [targets(8, 4), ''],
    ns_ip6_target: [targets(31, 6), ''],
    arp_interval: [integer(u32, 7), '0', allowsArp],
    arp_validate: [integer(u32, 9, 'none active backup all filter filter_active filter_backup'), '0', allowsArp],
    arp_all_targets: [integer(u32, 10, 'any all'), '0'],
    arp_missed_max: [integer(u8, 30), '2', allowsArp],
    primary_reselect: [integer(u8, 12, 'always better failure'), '0'],
    fail_over_mac: [integer(u8, 13, 'none active follow'), '0'],
    xmit_hash_policy: [integer(u8, 14, 'layer2 layer3+4 layer2+3 encap2+3 encap3+4 vlan+srcmac'), '0'],
    resend_igmp: [integer(u32, 15), '1'],
    num_grat_arp: [integer(u8, 16), '1'],
    all_slaves_active: [integer(u8, 17), '0'],
    min_links: [integer(u32, 18), '0'],
    lp_interval: [integer(u32, 19), '1'],
    packets_per_slave: [integer(u32, 20), '1', mode === MODE.roundRobin],
    lacp_rate: [integer(u8, 21, 'slow fast'), '0', isLacp],
    lacp_active: [integer(u8, 29, 'off on'), '1', isLacp],
    ad_select: [integer(u8, 22, 'stable bandwidth count'), '0'],
    ad_actor_sys_prio: [integer(u16, 24), '65535', isLacp],
    ad_user_port_key: [integer(u16, 25), '0', isLacp],
    ad_actor_system: [(text) => ({ type: 26, value: macToBytes(parseMac(text) ?? '') }), '0:0:0:0:0:0', isLacp],
    tlb_dynamic_lb: [integer(u8, 27), '1', balancesLoad],
  };
}

/** Returns every option, so that one that the profile no longer sets goes back to its default. */
export function bondOptions(profile: Profile, kindData: Uint8Array | undefined): Options {
  const given: Record<string, string | undefined> = { ...profile.bond?.options };
  given.num_grat_arp ??= given.num_unsol_na;
  if (Number(given.arp_missed_max) === 0) given.arp_missed_max = undefined;
  if (Number(given['balance-slb']) === 1) given.xmit_hash_policy = 'vlan+srcmac';
  // The two kinds of monitoring exclude each other.
  if (Number(given.miimon) > 0) Object.assign(given, { arp_interval: '0', arp_ip_target: '' });

  const options: Record<string, Attribute> = {};
  const rows = rowsFor(modeOf(profile), Number(given.arp_interval) > 0);
  for (const [name, [encode, fallback, applies = true]] of Object.entries(rows)) {
    const attribute = encode(given[name] || fallback);
    // An option that this kernel does not report needs no default.
    if (applies && (given[name] || reported(kindData, attribute.type))) options[name] = attribute;
  }
  return options;
}
