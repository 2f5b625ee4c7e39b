import { checkBondOptions } from './bond-options.ts';
import type { Report } from './complaint.ts';
import {
  type BridgeVlan,
  type Profile,
  type SettingName,
  settingsOf,
  type Values,
  valueOf,
  valuesOf,
} from './profile.ts';
import { isWireguardKey } from './schema/checks.ts';
import { settingOf } from './schema/index.ts';

const WAKE = { default: 0x1, magic: 0x40, ignore: 0x8000 };

function checkEthernet(values: Values<'ethernet'>, report: Report): void {
  const wake = values['wake-on-lan'] ?? WAKE.default;
  if (wake & (WAKE.default | WAKE.ignore) && wake !== WAKE.default && wake !== WAKE.ignore)
    report(
      'ethernet.wake-on-lan',
      'default (1) and ignore (32768) cannot go with other flags',
      'use one of them alone',
    );
  if (values['wake-on-lan-password'] !== undefined && !(wake & WAKE.magic))
    report('ethernet.wake-on-lan-password', 'only a magic packet has a password', 'set wake-on-lan=64');
  if (![2, 3].includes(values['s390-subchannels']?.length ?? 2))
    report('ethernet.s390-subchannels', 'a device has 2 or 3 subchannels', 'list them all');
}

function checkInfiniband(values: Values<'infiniband'>, report: Report): void {
  const { parent, 'p-key': key } = values;
  if (parent !== undefined && key === undefined)
    report('infiniband.parent', 'only a partition has a parent', 'add p-key, or remove the parent');
  if (key !== undefined && parent === undefined && values['mac-address'] === undefined)
    report('infiniband.p-key', 'a partition needs a parent', 'add parent or mac-address');
  if (key === 0 || key === 0x8000) report('infiniband.p-key', 'the keys 0 and 0x8000 are reserved', 'use another');
}

function checkBridgeVlans(subject: string, vlans: readonly BridgeVlan[], report: Report): void {
  const sorted = vlans.toSorted((a, b) => a.first - b.first);
  const repeated = sorted.find((vlan, at) => vlan.first <= (sorted[at - 1]?.last ?? 0));
  if (repeated) report(subject, `VLAN ${repeated.first} is listed twice`, 'list each once');
  if (vlans.filter(({ pvid }) => pvid).length > 1) report(subject, 'more than one VLAN is the pvid', 'mark only one');
}

function checkBridge(profile: Profile, values: Values<'bridge'>, report: Report): void {
  // The kernel's bounds, from IEEE 802.1D. Zero leaves a timer as the kernel has it.
  const minimums = { 'forward-delay': 2, 'hello-time': 1, 'max-age': 6 } as const;
  for (const name of ['forward-delay', 'hello-time', 'max-age'] as const) {
    const value = valueOf(profile, 'bridge', name);
    if (value !== 0 && value < minimums[name] && valueOf(profile, 'bridge', 'stp'))
      report(`bridge.${name}`, 'it is too short for STP', `use at least ${minimums[name]}, or set stp=false`);
  }
  if ((values['group-forward-mask'] ?? 0) & 0b111)
    report(
      'bridge.group-forward-mask',
      'STP, pause and LACP frames cannot be forwarded',
      'clear the three lowest bits',
    );
  if (!/^01:80:c2:00:00:0[04-9a-f]$/.test(values['group-address'] ?? '01:80:c2:00:00:00'))
    report(
      'bridge.group-address',
      'it is not a group address for bridges',
      'use 01:80:C2:00:00:0X, with X not 1, 2 or 3',
    );
  if (!Number.isInteger(Math.log2(valueOf(profile, 'bridge', 'multicast-hash-max'))))
    report('bridge.multicast-hash-max', 'it is not a power of 2', 'use one such as 4096');
  checkBridgeVlans('bridge.vlans', values.vlans ?? [], report);
}

function checkParent(profile: Profile, setting: SettingName, report: Report): void {
  if (valuesOf(profile, setting)?.parent === undefined && profile.ethernet?.['mac-address'] === undefined)
    report(
      `${setting}.parent`,
      'the parent is missing',
      `add parent=DEVICE to [${setting}], or its mac-address to [ethernet]`,
    );
}

function checkWireguard(profile: Profile, report: Report): void {
  if (!valueOf(profile, 'wireguard', 'peers').every((peer) => isWireguardKey(peer['public-key'])))
    report('wireguard.peers', "a peer's public key is not valid", 'use 32 bytes in base64, as wg pubkey prints');
  if (['auto', 'link-local'].includes(profile.ipv4?.method ?? ''))
    report('ipv4.method', `WireGuard cannot use ${profile.ipv4?.method}`, 'use manual or disabled');
  if (['auto', 'dhcp'].includes(profile.ipv6?.method ?? ''))
    report('ipv6.method', `WireGuard cannot use ${profile.ipv6?.method}`, 'use manual or disabled');
}

function checkEthtool(values: Values<'ethtool'>, report: Report): void {
  if (values['pause-autoneg'] && (values['pause-rx'] !== undefined || values['pause-tx'] !== undefined))
    report('ethtool.pause-autoneg', 'it contradicts pause-rx and pause-tx', 'set it to false, or remove those');
  for (const name of ['coalesce-adaptive-rx', 'coalesce-adaptive-tx'] as const)
    if ((values[name] ?? 0) > 1) report(`ethtool.${name}`, 'it is a switch', 'use 0 or 1');
}

/** The rules of the link types that we make. Other types are only kept, so their values alone are checked. */
export function checkLinks(profile: Profile, report: Report): void {
  const { connection } = profile;
  if (profile.ethernet) checkEthernet(profile.ethernet, report);
  if (profile.ethtool) checkEthtool(profile.ethtool, report);
  if (profile.infiniband) checkInfiniband(profile.infiniband, report);
  if (profile.bond) checkBondOptions(profile.bond.options ?? {}, report);
  if (profile.bridge) checkBridge(profile, profile.bridge, report);
  if (profile['bridge-port']) checkBridgeVlans('bridge-port.vlans', profile['bridge-port'].vlans ?? [], report);
  for (const setting of settingsOf(profile)) {
    const { needsParent, check } = settingOf(setting);
    if (needsParent) checkParent(profile, setting, report);
    check?.(profile[setting] ?? {}, report);
  }
  if (profile.wireguard) checkWireguard(profile, report);
  if (profile.loopback && (connection['interface-name'] ?? 'lo') !== 'lo')
    report('connection.interface-name', 'the loopback device is lo', 'use lo, or remove the key');
  if (profile.loopback && connection.controller !== undefined)
    report('connection.controller', 'the loopback device cannot be a port', 'remove it');
}
