/** The columns that profiles ask for, in the syntax of ovs-vsctl(8). `[]` empties a column. */
import { parseMac } from '../net/mac.ts';
import { ovsInterfaceType } from '../profile/open-vswitch.ts';
import { type Profile, valueOf } from '../profile/profile.ts';

/** NetworkManager marks its rows with this external id too, so each can take over from the other. */
export const OWNER_KEY = 'NM.connection.uuid';
const LAST_VLAN = 4095;

export interface WantedRow {
  readonly name: string;
  readonly columns: readonly string[];
}

export const literal = (value: string | number | boolean | undefined): string =>
  value === undefined ? '[]' : JSON.stringify(value);

function rowOf(profile: Profile, name: string | undefined, columns: Readonly<Record<string, string>>): WantedRow {
  if (name === undefined) throw new Error(`'${profile.connection.id}' has no name; set its connection.interface-name`);
  const maps = {
    external_ids: { ...profile['ovs-external-ids']?.data, [OWNER_KEY]: profile.connection.uuid },
    other_config: profile['ovs-other-config']?.data ?? {},
  };
  // Keys are set one by one, because programs such as OVN keep their own in the same maps.
  const keys = Object.entries(maps).flatMap(([column, map]) =>
    Object.entries(map).map(([key, value]) => `${column}:${literal(key)}=${literal(value)}`),
  );
  return { name, columns: [...Object.entries(columns).map((pair) => pair.join('=')), ...keys] };
}

export const bridgeRow = (profile: Profile): WantedRow =>
  rowOf(profile, profile.connection['interface-name'], {
    datapath_type: literal(profile['ovs-bridge']?.['datapath-type'] ?? ''),
    fail_mode: literal(profile['ovs-bridge']?.['fail-mode']),
    mcast_snooping_enable: literal(valueOf(profile, 'ovs-bridge', 'mcast-snooping-enable')),
    rstp_enable: literal(valueOf(profile, 'ovs-bridge', 'rstp-enable')),
    stp_enable: literal(valueOf(profile, 'ovs-bridge', 'stp-enable')),
  });

function trunksOf(profile: Profile): number[] {
  return (profile['ovs-port']?.trunks?.match(/[^,; ]+/g) ?? []).flatMap((range) => {
    const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(range) ?? [];
    const count = Number(last) - Number(first) + 1;
    if (count > 0 && Number(last) <= LAST_VLAN) return Array.from({ length: count }, (_, at) => Number(first) + at);
    const fix = `use ids up to ${LAST_VLAN}, as in 10,20-29`;
    throw new Error(`ovs-port.trunks of '${profile.connection.id}' has ${literal(range)}; ${fix}`);
  });
}

export const portRow = (profile: Profile): WantedRow =>
  rowOf(profile, profile.connection['interface-name'], {
    bond_downdelay: literal(valueOf(profile, 'ovs-port', 'bond-downdelay')),
    bond_mode: literal(profile['ovs-port']?.['bond-mode']),
    bond_updelay: literal(valueOf(profile, 'ovs-port', 'bond-updelay')),
    lacp: literal(profile['ovs-port']?.lacp),
    tag: literal(profile['ovs-port']?.tag || undefined),
    trunks: `[${[...new Set(trunksOf(profile))]}]`,
    vlan_mode: literal(profile['ovs-port']?.['vlan-mode']),
  });

/** An option that the profile leaves at its default is not set. */
function dpdkOptions({ 'ovs-dpdk': dpdk = {} }: Profile): string {
  const options = {
    'dpdk-devargs': dpdk.devargs,
    'dpdk-lsc-interrupt': ['false', 'true'][dpdk['lsc-interrupt'] ?? -1],
    n_rxq: dpdk['n-rxq'],
    n_rxq_desc: dpdk['n-rxq-desc'],
    n_txq_desc: dpdk['n-txq-desc'],
  };
  return `{${Object.entries(options).flatMap(([key, value]) => (value ? `${key}=${literal(String(value))}` : []))}}`;
}

export function interfaceRow(profile: Profile, name = profile.connection['interface-name']): WantedRow {
  const type = ovsInterfaceType(profile);
  // The switch would set an internal link's MTU and MAC address back, unless it knows them.
  const { mtu, 'cloned-mac-address': mac = '' } =
    type === 'internal' || type === 'dpdk' ? (profile.ethernet ?? {}) : {};
  return rowOf(profile, name, {
    type: literal(type),
    ofport_request: literal(profile['ovs-interface']?.['ofport-request'] || undefined),
    mtu_request: literal(mtu || undefined),
    mac: literal(parseMac(mac)),
    ...(type === 'patch' && { 'options:peer': literal(profile['ovs-patch']?.peer ?? '') }),
    ...(type === 'dpdk' && { options: dpdkOptions(profile) }),
  });
}
