import { anyIp, deviceName, expecting, uuid } from './checks.ts';
import {
  bool,
  choice,
  DEFAULTABLE,
  enumeration,
  flags,
  INT32_MAX,
  INT32_MIN,
  int,
  map,
  optionalUint,
  setting,
  strings,
  ternary,
  text,
  UNAPPLIED,
  uint,
  uint64,
} from './row.ts';

const RESOLVING = { default: -1, no: 0, resolve: 1, yes: 2 };
const APPLIED = { role: 'other', applied: true } as const;

/** Settings that a profile of any type may have. */
export const GENERAL_SETTINGS = {
  connection: setting(APPLIED, () => ({
    id: text(),
    uuid: text(),
    type: text(),
    'auth-retries': int(-1, -1, INT32_MAX, DEFAULTABLE),
    autoconnect: bool(true),
    'autoconnect-ports': ternary({ ...DEFAULTABLE, alias: 'autoconnect-slaves' }),
    'autoconnect-priority': int(0, -999, 999),
    'autoconnect-retries': int(-1, -1),
    controller: text({ alias: 'master' }),
    'dns-over-tls': enumeration(-1, { default: -1, no: 0, opportunistic: 1, yes: 2 }, DEFAULTABLE),
    dnssec: enumeration(-1, { default: -1, no: 0, 'allow-downgrade': 1, yes: 2 }, DEFAULTABLE),
    'down-on-poweroff': ternary(DEFAULTABLE),
    'gateway-ping-timeout': uint(0, 0, 600),
    'interface-name': text(deviceName()),
    'ip-ping-addresses': strings(anyIp()),
    'ip-ping-addresses-require-all': ternary(DEFAULTABLE),
    'ip-ping-timeout': uint(0, 0, 600),
    lldp: enumeration(-1, { default: -1, disable: 0, 'enable-rx': 1 }, DEFAULTABLE),
    llmnr: enumeration(-1, RESOLVING, DEFAULTABLE),
    mdns: enumeration(-1, RESOLVING, DEFAULTABLE),
    metered: enumeration(0, { unknown: 0, yes: 1, no: 2 }),
    'mptcp-flags': flags(
      0,
      {
        disabled: 0x1,
        enabled: 0x2,
        'also-without-sysctl': 0x4,
        'also-without-default-route': 0x8,
        signal: 0x10,
        subflow: 0x20,
        backup: 0x40,
        fullmesh: 0x80,
        laminar: 0x100,
      },
      DEFAULTABLE,
    ),
    'mud-url': text({
      ...DEFAULTABLE,
      ...expecting('none, or an https:// URL of at most 255 characters', (url) =>
        /^(none|https:\/\/.{1,247})$/.test(url),
      ),
    }),
    'multi-connect': enumeration(0, { default: 0, single: 1, 'manual-multiple': 2, multiple: 3 }),
    permissions: strings({ separators: ';' }),
    'port-type': choice(['bond', 'bridge', 'ovs-bridge', 'ovs-port', 'team', 'vrf'], { alias: 'slave-type' }),
    'read-only': bool(false, UNAPPLIED),
    secondaries: strings({ ...uuid(), invalidCosts: 'value' }),
    'stable-id': text(DEFAULTABLE),
    timestamp: uint64(),
    'wait-activation-delay': int(-1, -1),
    'wait-device-timeout': int(-1, -1),
    zone: text(),
  })),

  hostname: setting(APPLIED, () => ({
    'from-dhcp': ternary(DEFAULTABLE),
    'from-dns-lookup': ternary(DEFAULTABLE),
    'only-from-default': ternary(DEFAULTABLE),
    priority: int(0, INT32_MIN, INT32_MAX, DEFAULTABLE),
  })),

  link: setting(APPLIED, () => ({
    'gro-max-size': optionalUint(),
    'gso-max-segments': optionalUint(),
    'gso-max-size': optionalUint(),
    'tx-queue-length': optionalUint(),
  })),

  match: setting(APPLIED, () => ({
    driver: strings({ separators: ';,' }),
    'interface-name': strings({ separators: ';,' }),
    // Arguments (console=ttyS0,115200) and device-tree paths have commas of their own.
    'kernel-command-line': strings({ separators: ';' }),
    path: strings({ separators: ';' }),
  })),

  proxy: setting(APPLIED, () => ({
    'browser-only': bool(false),
    method: enumeration(0, { none: 0, auto: 1 }),
    'pac-script': text(),
    'pac-url': text(),
  })),

  user: setting(APPLIED, () => ({ data: map({}) })),
};
