import { flags, optional, type Row, setting, uint } from './row.ts';

const COALESCE = `adaptive-rx adaptive-tx pkt-rate-high pkt-rate-low rx-frames rx-frames-high rx-frames-irq
  rx-frames-low rx-usecs rx-usecs-high rx-usecs-irq rx-usecs-low sample-interval stats-block-usecs tx-frames
  tx-frames-high tx-frames-irq tx-frames-low tx-usecs tx-usecs-high tx-usecs-irq tx-usecs-low`;

const FEATURES = `esp-hw-offload esp-tx-csum-hw-offload fcoe-mtu gro gso highdma hw-tc-offload l2-fwd-offload loopback
  lro macsec-hw-offload ntuple rx rx-all rx-fcs rx-gro-hw rx-gro-list rx-udp-gro-forwarding rx-udp_tunnel-port-offload
  rx-vlan-filter rx-vlan-stag-filter rx-vlan-stag-hw-parse rxhash rxvlan sg tls-hw-record tls-hw-rx-offload
  tls-hw-tx-offload tso tx tx-checksum-fcoe-crc tx-checksum-ip-generic tx-checksum-ipv4 tx-checksum-ipv6
  tx-checksum-sctp tx-esp-segmentation tx-fcoe-segmentation tx-gre-csum-segmentation tx-gre-segmentation tx-gso-list
  tx-gso-partial tx-gso-robust tx-ipxip4-segmentation tx-ipxip6-segmentation tx-nocache-copy tx-scatter-gather
  tx-scatter-gather-fraglist tx-sctp-segmentation tx-tcp-ecn-segmentation tx-tcp-mangleid-segmentation
  tx-tcp-segmentation tx-tcp6-segmentation tx-tunnel-remcsum-segmentation tx-udp-segmentation
  tx-udp_tnl-csum-segmentation tx-udp_tnl-segmentation tx-vlan-stag-hw-insert txvlan`;

type Switch = Row<boolean, undefined>;
type Count = Row<number, undefined>;

/** No row has a default: what a profile does not set is left as the driver has it. */
type EthtoolRows = Record<`feature-${string}` | `pause-${'autoneg' | 'rx' | 'tx'}` | 'eee-enabled', Switch> &
  Record<
    | `coalesce-${string}`
    | `ring-${'rx' | 'rx-jumbo' | 'rx-mini' | 'tx'}`
    | `channels-${'combined' | 'other' | 'rx' | 'tx'}`
    | 'fec-mode',
    Count
  >;

function ethtoolRows(): EthtoolRows {
  const toggle: Switch = optional('boolean', 'b');
  const count: Count = { ...uint(), default: undefined };
  const group = (prefix: string, names: string, row: Row): [string, Row][] =>
    names.split(/\s+/).map((name) => [`${prefix}-${name}`, row]);
  return Object.fromEntries([
    ...group('channels', 'combined other rx tx', count),
    ...group('coalesce', COALESCE, count),
    ...group('eee', 'enabled', toggle),
    ...group('feature', FEATURES, toggle),
    ...group('fec', 'mode', { ...flags(0, { auto: 2, off: 4, rs: 8, baser: 0x10, llrs: 0x20 }), default: undefined }),
    ...group('pause', 'autoneg rx tx', toggle),
    ...group('ring', 'rx rx-jumbo rx-mini tx', count),
  ]) as EthtoolRows;
}

export const ETHTOOL_SETTINGS = { ethtool: setting({ role: 'other', applied: true }, ethtoolRows) };
