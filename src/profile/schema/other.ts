import { deviceName, deviceOrUuid } from './checks.ts';
import {
  bool,
  choice,
  DEFAULTABLE,
  enumeration,
  int,
  map,
  SECRET,
  secretFlags,
  setting,
  text,
  UINT32_MAX,
  uint,
} from './row.ts';

const TYPE = { role: 'type', applied: false } as const;

/** VPNs, and the link types that we cannot make, which are only read and written back. */
export const OTHER_SETTINGS = {
  adsl: setting(TYPE, () => ({
    encapsulation: choice(['vcmux', 'llc']),
    password: text(SECRET),
    'password-flags': secretFlags(),
    protocol: choice(['pppoa', 'pppoe', 'ipoatm']),
    username: text(),
    vci: uint(0, 0, 65_536),
    vpi: uint(0, 0, 65_536),
  })),

  generic: setting({ ...TYPE, applied: true }, () => ({ 'device-handler': text() })),

  hsr: setting({ ...TYPE, applied: true, ethernetLike: true }, () => ({
    interlink: text(deviceName()),
    'multicast-spec': uint(0, 0, 255),
    port1: text(deviceName()),
    port2: text(deviceName()),
    'protocol-version': enumeration(-1, { default: -1, 'hsr-2010': 0, 'hsr-2012': 1 }),
    prp: bool(false),
  })),

  ipvlan: setting({ ...TYPE, applied: true, ethernetLike: true }, () => ({
    mode: enumeration(0, { l2: 1, l3: 2, l3s: 3 }, { signature: 'u' }),
    parent: text(deviceOrUuid()),
    private: bool(false),
    vepa: bool(false),
  })),

  macsec: setting({ ...TYPE, applied: true, needsParent: true, ethernetLike: true }, () => ({
    encrypt: bool(true),
    'mka-cak': text(SECRET),
    'mka-cak-flags': secretFlags(),
    'mka-ckn': text(),
    mode: enumeration(0, { psk: 0, eap: 1 }),
    offload: enumeration(-1, { default: -1, off: 0, phy: 1, mac: 2 }, DEFAULTABLE),
    parent: text(deviceOrUuid()),
    port: int(1, 1, 65_534),
    'send-sci': bool(true),
    validation: enumeration(2, { disable: 0, check: 1, strict: 2 }),
  })),

  ppp: setting({ role: 'other', applied: true }, () => ({
    baud: uint(),
    crtscts: bool(false),
    'lcp-echo-failure': uint(),
    'lcp-echo-interval': uint(),
    'mppe-stateful': bool(false),
    mru: uint(0, 0, 16_384),
    mtu: uint(),
    'no-vj-comp': bool(false),
    noauth: bool(true),
    nobsdcomp: bool(false),
    nodeflate: bool(false),
    'refuse-chap': bool(false),
    'refuse-eap': bool(false),
    'refuse-mschap': bool(false),
    'refuse-mschapv2': bool(false),
    'refuse-pap': bool(false),
    'require-mppe': bool(false),
    'require-mppe-128': bool(false),
  })),

  pppoe: setting({ ...TYPE, applied: true, ethernetLike: true }, () => ({
    parent: text(),
    password: text(SECRET),
    'password-flags': secretFlags(),
    service: text(),
    username: text(),
  })),

  vpn: setting({ role: 'type', applied: true }, () => ({
    data: map({}),
    persistent: bool(false),
    /** The flags of the secret `NAME` are `NAME-flags` in `data`. */
    secrets: map({ section: 'vpn-secrets' }, SECRET),
    'service-type': text(),
    timeout: uint(0, 0, UINT32_MAX, DEFAULTABLE),
    'user-name': text(),
  })),
};
