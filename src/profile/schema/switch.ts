import {
  bool,
  choice,
  DEFAULTABLE,
  enumeration,
  flags,
  int,
  type ListRow,
  list,
  map,
  type Row,
  setting,
  ternary,
  text,
  uint,
} from './row.ts';

const TYPE = { role: 'type', applied: true } as const;
const APPLIED = { role: 'other', applied: true } as const;
const NEEDS_HARDWARE = { needsHardware: true };

/** D-Bus carries these as dictionaries; a profile holds the keyfile's text. */
const DICTIONARIES = { signature: 'aa{sv}' };

const dcbFlags = (): Row<number, number> => flags(0, { enable: 1, advertise: 2, willing: 4 });
const perPriority = (max: number): ListRow<number> => ({ ...list<number>('integers', 'au'), range: [0, max] });

/** Open vSwitch, traffic control and the switches inside cards. */
export const SWITCH_SETTINGS = {
  dcb: setting({ ...APPLIED, ...NEEDS_HARDWARE }, () => ({
    'app-fcoe-flags': dcbFlags(),
    'app-fcoe-mode': choice(['fabric', 'vn2vn']),
    'app-fcoe-priority': int(-1, -1, 7),
    'app-fip-flags': dcbFlags(),
    'app-fip-priority': int(-1, -1, 7),
    'app-iscsi-flags': dcbFlags(),
    'app-iscsi-priority': int(-1, -1, 7),
    'priority-bandwidth': perPriority(100),
    'priority-flow-control': perPriority(1),
    'priority-flow-control-flags': dcbFlags(),
    'priority-group-bandwidth': perPriority(100),
    'priority-group-flags': dcbFlags(),
    'priority-group-id': perPriority(15),
    'priority-strict-bandwidth': perPriority(1),
    'priority-traffic-class': perPriority(7),
  })),

  'ovs-bridge': setting(TYPE, () => ({
    'datapath-type': choice(['system', 'netdev']),
    'fail-mode': choice(['secure', 'standalone']),
    'mcast-snooping-enable': bool(false),
    'rstp-enable': bool(false),
    'stp-enable': bool(false),
  })),

  'ovs-dpdk': setting(APPLIED, () => ({
    devargs: text(),
    'lsc-interrupt': enumeration(-1, { ignore: -1, disabled: 0, enabled: 1 }),
    'n-rxq': uint(),
    'n-rxq-desc': uint(0, 0, 4096),
    'n-txq-desc': uint(0, 0, 4096),
  })),

  'ovs-external-ids': setting(APPLIED, () => ({ data: map({ prefix: 'data.' }) })),

  'ovs-interface': setting(TYPE, () => ({
    'ofport-request': uint(0, 0, 65_279),
    type: choice(['internal', 'system', 'patch', 'dpdk']),
  })),

  'ovs-other-config': setting(APPLIED, () => ({ data: map({ prefix: 'data.' }) })),

  'ovs-patch': setting(APPLIED, () => ({ peer: text() })),

  'ovs-port': setting(TYPE, () => ({
    'bond-downdelay': uint(),
    'bond-mode': choice(['active-backup', 'balance-slb', 'balance-tcp']),
    'bond-updelay': uint(),
    lacp: choice(['active', 'off', 'passive']),
    tag: uint(0, 0, 4095),
    trunks: text(DICTIONARIES),
    'vlan-mode': choice(['access', 'native-tagged', 'native-untagged', 'trunk', 'dot1q-tunnel']),
  })),

  sriov: setting(APPLIED, () => ({
    'autoprobe-drivers': ternary(DEFAULTABLE),
    'eswitch-encap-mode': enumeration(-1, { preserve: -1, none: 0, basic: 1 }, NEEDS_HARDWARE),
    'eswitch-inline-mode': enumeration(
      -1,
      { preserve: -1, none: 0, link: 1, network: 2, transport: 3 },
      NEEDS_HARDWARE,
    ),
    'eswitch-mode': enumeration(-1, { preserve: -1, legacy: 0, switchdev: 1 }, NEEDS_HARDWARE),
    'preserve-on-down': ternary(DEFAULTABLE),
    'total-vfs': uint(),
    vfs: map({ prefix: 'vf.' }, DICTIONARIES),
  })),

  tc: setting(APPLIED, () => ({
    qdiscs: map({ prefix: 'qdisc.' }, DICTIONARIES),
    tfilters: map({ prefix: 'tfilter.' }, DICTIONARIES),
  })),
};
