import type { Address, Route, RoutingRule } from '../../net/ip-config.ts';
import { duid, iaid, ip6Token, shortText, subnet, word } from './checks.ts';
import {
  bool,
  choice,
  DEFAULTABLE,
  enumeration,
  flags,
  INT32_MAX,
  INT32_MIN,
  int,
  ip,
  list,
  optional,
  optionalUint,
  type Rows,
  type Setting,
  setting,
  strings,
  type Traits,
  ternary,
  text,
  UINT32_MAX,
  UNAPPLIED,
  uint,
} from './row.ts';

const NO_YES_AUTO = { default: -1, no: 0, yes: 1, auto: 2 };
const APPLIED: Omit<Setting, 'rows'> = { role: 'other', applied: true };

const onBus = (busName: string, name: string, signature: string): Traits => ({
  busName,
  legacyBus: { name, signature },
});

/** The rows that both families have. */
const common = setting(
  APPLIED,
  () =>
    ({
      'auto-route-ext-gw': ternary(),
      'dhcp-hostname': text(shortText()),
      'dhcp-hostname-flags': flags(
        0,
        { 'fqdn-serv-update': 1, 'fqdn-encoded': 2, 'fqdn-no-update': 4, 'fqdn-clear-flags': 8 },
        DEFAULTABLE,
      ),
      'dhcp-iaid': text({ ...DEFAULTABLE, ...iaid() }),
      'dhcp-send-hostname': bool(true, {
        ...DEFAULTABLE,
        ...onBus('dhcp-send-hostname-v2', 'dhcp-send-hostname', 'b'),
        signature: 'i',
        threeState: true,
        oldKey: 'dhcp-send-hostname-deprecated',
      }),
      'dhcp-send-release': ternary(DEFAULTABLE),
      'dhcp-timeout': int(0, 0, INT32_MAX, DEFAULTABLE),
      /** An empty list differs from none: it asks for no options at all. */
      'dns-options': optional<readonly string[]>('strings', 'as', word()),
      'dns-priority': int(0, INT32_MIN, INT32_MAX, DEFAULTABLE),
      'dns-search': strings(word()),
      gateway: ip(),
      'ignore-auto-dns': bool(false),
      'ignore-auto-routes': bool(false),
      'may-fail': bool(true),
      'never-default': bool(false),
      'replace-local-rule': ternary(),
      'required-timeout': int(-1, -1, INT32_MAX, DEFAULTABLE),
      'route-metric': optionalUint(DEFAULTABLE),
      'route-table': uint(0, 0, UINT32_MAX, DEFAULTABLE),
      'routed-dns': ternary(DEFAULTABLE),
      'routing-rules': list<RoutingRule>('routing-rules', 'aa{sv}'),
    }) satisfies Rows,
);

export const IP_SETTINGS = {
  ipv4: setting(APPLIED, () => ({
    ...common.rows(),
    addresses: list<Address>('addresses', 'aa{sv}', onBus('address-data', 'addresses', 'aau')),
    clat: enumeration(-1, { default: -1, no: 0, auto: 1, force: 2 }, DEFAULTABLE),
    'dad-timeout': int(-1, -1, 30_000, DEFAULTABLE),
    'dhcp-client-id': text(DEFAULTABLE),
    'dhcp-dscp': choice(['CS0', 'CS4', 'CS6'], DEFAULTABLE),
    'dhcp-fqdn': text(shortText()),
    'dhcp-ipv6-only-preferred': enumeration(-1, NO_YES_AUTO, DEFAULTABLE),
    'dhcp-reject-servers': strings(subnet(4)),
    'dhcp-vendor-class-identifier': text(DEFAULTABLE),
    dns: list<string>('name-servers', 'as', onBus('dns-data', 'dns', 'au')),
    forwarding: enumeration(-1, NO_YES_AUTO, DEFAULTABLE),
    'link-local': enumeration(0, { default: 0, auto: 1, disabled: 2, enabled: 3, fallback: 4 }, DEFAULTABLE),
    method: choice(['auto', 'link-local', 'manual', 'shared', 'disabled']),
    routes: list<Route>('routes', 'aa{sv}', onBus('route-data', 'routes', 'aau')),
    'shared-dhcp-lease-time': int(0, 0, INT32_MAX),
    'shared-dhcp-range': text(),
  })),

  ipv6: setting(APPLIED, () => ({
    ...common.rows(),
    'addr-gen-mode': enumeration(
      2,
      { eui64: 0, 'stable-privacy': 1, 'default-or-eui64': 2, default: 3 },
      { ...DEFAULTABLE, writtenByName: true, busDefault: 3 },
    ),
    addresses: list<Address>('addresses', 'aa{sv}', onBus('address-data', 'addresses', 'a(ayuay)')),
    'dad-timeout': int(-1, -1, 30_000),
    'dhcp-dscp': choice(['CS0', 'CS4', 'CS6']),
    'dhcp-duid': text({ ...DEFAULTABLE, ...duid() }),
    'dhcp-pd-hint': text(subnet(6)),
    'dhcp-reject-servers': strings(),
    dns: list<string>('name-servers', 'as', onBus('dns-data', 'dns', 'aay')),
    forwarding: enumeration(-1, NO_YES_AUTO),
    'ip6-privacy': enumeration(
      -1,
      { default: -1, disabled: 0, 'prefer-public-addr': 1, 'prefer-temp-addr': 2 },
      DEFAULTABLE,
    ),
    method: choice(['ignore', 'auto', 'dhcp', 'link-local', 'manual', 'shared', 'disabled']),
    mtu: uint(),
    'ra-timeout': int(0, 0, INT32_MAX, DEFAULTABLE),
    routes: list<Route>('routes', 'aa{sv}', onBus('route-data', 'routes', 'a(ayuayu)')),
    'shared-dhcp-lease-time': int(0, 0, INT32_MAX, UNAPPLIED),
    'shared-dhcp-range': text(UNAPPLIED),
    'temp-preferred-lifetime': int(0, 0, INT32_MAX, DEFAULTABLE),
    'temp-valid-lifetime': int(0, 0, INT32_MAX, DEFAULTABLE),
    token: text(ip6Token()),
  })),

  'prefix-delegation': setting(APPLIED, () => ({ 'subnet-id': optionalUint() })),
};
