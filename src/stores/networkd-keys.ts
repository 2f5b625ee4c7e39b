// The settings of systemd-networkd that become one property each.
import { parseBoolean } from '../keyfile/values.ts';
import { timeSpan } from './networkd-units.ts';

type Translate = (text: string) => string | number | boolean;

const text: Translate = (value) => value;
const flag: Translate = (value) => parseBoolean(value) ?? value;
const negated: Translate = (value) => (parseBoolean(value) === undefined ? value : !parseBoolean(value));
const inSeconds: Translate = (value) => timeSpan(value, 1000);
const inMilliseconds: Translate = (value) => timeSpan(value, 1);
const oneOf =
  (choices: Readonly<Record<string, string | number>>): Translate =>
  (value) =>
    (Object.hasOwn(choices, value) ? choices[value] : undefined) ?? value;

type Entry = readonly [property: string, translate: Translate];

/** By `Section.Key`. */
export type KeyTable = ReadonlyMap<string, Entry>;

export const NETDEV_KEYS: KeyTable = new Map([
  ['NetDev.MTUBytes', ['ethernet.mtu', text]],
  ['NetDev.MACAddress', ['ethernet.cloned-mac-address', text]],
  ['Bridge.STP', ['bridge.stp', flag]],
  ['Bridge.ForwardDelaySec', ['bridge.forward-delay', inSeconds]],
  ['Bridge.HelloTimeSec', ['bridge.hello-time', inSeconds]],
  ['Bridge.MaxAgeSec', ['bridge.max-age', inSeconds]],
  ['Bridge.AgeingTimeSec', ['bridge.ageing-time', inSeconds]],
  ['Bridge.Priority', ['bridge.priority', text]],
  ['Bridge.VLANFiltering', ['bridge.vlan-filtering', flag]],
  ['Bridge.DefaultPVID', ['bridge.vlan-default-pvid', oneOf({ none: 0 })]],
  ['Bridge.MulticastSnooping', ['bridge.multicast-snooping', flag]],
  ['Bridge.MulticastQuerier', ['bridge.multicast-querier', flag]],
  ['Bond.Mode', ['bond.mode', text]],
  ['Bond.MIIMonitorSec', ['bond.miimon', inMilliseconds]],
  ['Bond.UpDelaySec', ['bond.updelay', inMilliseconds]],
  ['Bond.DownDelaySec', ['bond.downdelay', inMilliseconds]],
  ['Bond.ARPIntervalSec', ['bond.arp_interval', inMilliseconds]],
  ['Bond.ARPIPTargets', ['bond.arp_ip_target', (value) => value.split(/\s+/).join(',')]],
  ['Bond.ARPValidate', ['bond.arp_validate', text]],
  ['Bond.LACPTransmitRate', ['bond.lacp_rate', text]],
  ['Bond.TransmitHashPolicy', ['bond.xmit_hash_policy', text]],
  ['Bond.AdSelect', ['bond.ad_select', text]],
  ['Bond.MinLinks', ['bond.min_links', text]],
  ['Bond.FailOverMACPolicy', ['bond.fail_over_mac', text]],
  ['Bond.PrimaryReselectPolicy', ['bond.primary_reselect', text]],
  ['VLAN.Id', ['vlan.id', text]],
  ['VLAN.Protocol', ['vlan.protocol', oneOf({ '802.1q': '802.1Q' })]],
  ['VRF.Table', ['vrf.table', text]],
  ['VXLAN.VNI', ['vxlan.id', text]],
  ['VXLAN.Remote', ['vxlan.remote', text]],
  ['VXLAN.Group', ['vxlan.remote', text]],
  ['VXLAN.Local', ['vxlan.local', text]],
  ['VXLAN.DestinationPort', ['vxlan.destination-port', text]],
  ['VXLAN.TTL', ['vxlan.ttl', text]],
  ['VXLAN.MacLearning', ['vxlan.learning', flag]],
  ['MACVLAN.Mode', ['macvlan.mode', oneOf({ vepa: 1, bridge: 2, private: 3, passthru: 4, source: 5 })]],
]);

const DHCP4_KEYS = [
  ['RouteMetric', ['ipv4.route-metric', text]],
  ['RouteTable', ['ipv4.route-table', text]],
  ['UseDNS', ['ipv4.ignore-auto-dns', negated]],
  ['UseRoutes', ['ipv4.ignore-auto-routes', negated]],
  ['UseGateway', ['ipv4.never-default', negated]],
  ['ClientIdentifier', ['ipv4.dhcp-client-id', text]],
  ['Hostname', ['ipv4.dhcp-hostname', text]],
  ['SendHostname', ['ipv4.dhcp-send-hostname', flag]],
  ['VendorClassIdentifier', ['ipv4.dhcp-vendor-class-identifier', text]],
] as const;

export const NETWORK_KEYS: KeyTable = new Map<string, Entry>([
  ['Link.MTUBytes', ['ethernet.mtu', text]],
  ['Link.MACAddress', ['ethernet.cloned-mac-address', text]],
  ['Link.ActivationPolicy', ['connection.autoconnect', (value) => !/down|manual/.test(value)]],
  [
    'Network.IPv6PrivacyExtensions',
    ['ipv6.ip6-privacy', (value) => (value === 'prefer-public' ? 1 : parseBoolean(value) ? 2 : 0)],
  ],
  ['Network.IPv6MTUBytes', ['ipv6.mtu', text]],
  ['Bridge.Cost', ['bridge-port.path-cost', text]],
  ['Bridge.Priority', ['bridge-port.priority', text]],
  ['Bridge.HairPin', ['bridge-port.hairpin-mode', flag]],
  ['DHCPv6.UseDNS', ['ipv6.ignore-auto-dns', negated]],
  ['IPv6AcceptRA.UseDNS', ['ipv6.ignore-auto-dns', negated]],
  ['IPv6AcceptRA.RouteMetric', ['ipv6.route-metric', text]],
  // [DHCP] is the older name of [DHCPv4].
  ...['DHCP', 'DHCPv4'].flatMap((section) => DHCP4_KEYS.map(([key, entry]) => [`${section}.${key}`, entry] as const)),
]);
