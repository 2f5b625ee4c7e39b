import type { Duration } from '../base/time.ts';
import { parseBoolean } from '../keyfile/values.ts';
import type { DeviceFacts } from '../net/link.ts';
import type { Profile } from '../profile/profile.ts';
import type { DeviceList } from './device-list.ts';
import type { UncontrolledDevice } from './ifcfg.ts';
import { INTERFACES_FILE } from './ifupdown.ts';
import { type Rule, rulesFor } from './rules.ts';
import type { SectionReader } from './section-reader.ts';
import type { Sections } from './sections.ts';
import { compileSpecs, isListed, type Spec, type SpecList, splitSpecs, type Test, verdictOf } from './spec-list.ts';

/** What one `[device*]` section says. */
export interface DeviceValues {
  /** The keys that the section has. Even one with an empty or bad value keeps later sections from being consulted. */
  readonly keys: readonly string[];
  readonly managed?: boolean;
  readonly ignoreCarrier?: boolean;
  readonly carrierWaitTimeout?: Duration;
  readonly keepConfiguration?: boolean;
  readonly checkConnectivity?: boolean;
  readonly randomizesScans?: boolean;
  readonly initrdConnections?: 'keep' | 'volatile';
  readonly vfCount?: number;
  readonly allowedConnections?: SpecList<Profile>;
}

/** The part of `Config` that is about devices. */
interface DeviceConfig {
  readonly source: {
    readonly ifupdownDevices: ReadonlySet<string>;
    readonly uncontrolledDevices: readonly UncontrolledDevice[];
  };
  readonly sections: Sections;
  readonly main: Readonly<Record<'noAutoDefault' | 'ignoreCarrier' | 'assumeIpv6LinkLocalOnly', DeviceList>> & {
    readonly configureAndQuit: string;
  };
  readonly keyfile: { readonly unmanagedDevices: DeviceList };
  readonly deviceRules: readonly Rule<DeviceValues>[];
  readonly recordedNoAutoDefault: DeviceList;
}

export interface DeviceSettings {
  readonly ignoreCarrier: boolean;
  readonly carrierWaitTimeout: Duration;
  readonly keepConfiguration: boolean;
  readonly checkConnectivity: boolean;
  /** A Wi-Fi card scans with a random MAC address while it is not connected. */
  readonly randomizesScans: boolean;
  readonly initrdConnections: 'keep' | 'volatile';
  /** `sriov-num-vfs`: the number of VFs that the card has while no profile says. */
  readonly vfCount: number | undefined;
  /** Whether an IPv6 link-local address alone counts as someone else's configuration. */
  readonly assumeIpv6LinkLocalOnly: boolean;
  /** Whether it may get an automatic wired profile. Never in an initrd. */
  readonly autoDefault: boolean;
  /** Whether `allowed-connections` lets the device have this profile. */
  readonly allows: (profile: Profile) => boolean;
}

function compileConnectionSpec({ tag, argument }: Spec): Test<Profile> | undefined {
  if (tag === 'id') return ({ connection }) => connection.id === argument;
  if (tag === 'uuid') return ({ connection }) => connection.uuid.toLowerCase() === argument.toLowerCase();
  if (tag === 'origin') return ({ user }) => user?.data?.['org.freedesktop.NetworkManager.origin'] === argument;
  return undefined;
}

function readAllowedConnections(reader: SectionReader): SpecList<Profile> | undefined {
  const raw = reader.raw('allowed-connections');
  if (raw === undefined) return undefined;
  const list = compileSpecs(splitSpecs(raw), compileConnectionSpec);
  for (const spec of list.malformed) {
    reader.warn('allowed-connections', `'${spec}' matches no profile`, 'write id:NAME, uuid:UUID or origin:NAME');
  }
  return list;
}

export const readDeviceValues = (reader: SectionReader): DeviceValues => ({
  keys: reader.keys(),
  managed: reader.boolean('managed'),
  ignoreCarrier: reader.boolean('ignore-carrier'),
  carrierWaitTimeout: reader.count('carrier-wait-timeout', 'milliseconds'),
  keepConfiguration: reader.boolean('keep-configuration'),
  checkConnectivity: reader.boolean('check-connectivity'),
  randomizesScans: reader.boolean('wifi.scan-rand-mac-address'),
  initrdConnections: reader.choice('initrd-connections', ['keep', 'volatile']),
  vfCount: reader.count('sriov-num-vfs', 'VFs'),
  allowedConnections: readAllowedConnections(reader),
});

const CONTROLLER_TYPES = ['bond', 'bridge', 'team'];

export function deviceSettings(config: DeviceConfig, facts: DeviceFacts): DeviceSettings {
  const { main } = config;
  const rules = rulesFor(config.deviceRules, facts);
  const first = (key: string): DeviceValues | undefined =>
    rules.find(({ values }) => values.keys.includes(key))?.values;
  const allowed = first('allowed-connections')?.allowedConnections;
  const carrier = first('ignore-carrier');
  return {
    ignoreCarrier:
      (carrier ? carrier.ignoreCarrier : verdictOf(main.ignoreCarrier, facts)) ?? CONTROLLER_TYPES.includes(facts.type),
    carrierWaitTimeout: first('carrier-wait-timeout')?.carrierWaitTimeout ?? 6000,
    keepConfiguration: first('keep-configuration')?.keepConfiguration ?? true,
    checkConnectivity: first('check-connectivity')?.checkConnectivity ?? true,
    randomizesScans: first('wifi.scan-rand-mac-address')?.randomizesScans ?? true,
    initrdConnections: first('initrd-connections')?.initrdConnections ?? 'keep',
    vfCount: first('sriov-num-vfs')?.vfCount,
    assumeIpv6LinkLocalOnly: isListed(main.assumeIpv6LinkLocalOnly, facts),
    // The two lists are tested apart, so that an `except:` in the user's cannot undo what the state file records.
    autoDefault:
      main.configureAndQuit !== 'initrd' &&
      !isListed(main.noAutoDefault, facts) &&
      !isListed(config.recordedNoAutoDefault, facts),
    allows: (profile) => allowed === undefined || isListed(allowed, profile),
  };
}

export interface ManagedVerdict {
  readonly managed: boolean;
  /** Strongest first. A user's request can overrule only the last three. `udev-pending` ends by itself. */
  readonly by: 'udev-pending' | 'unmanaged-devices' | 'ifupdown' | 'user' | 'device-section' | 'udev' | 'default';
  /** The text that follows "eth0 is unmanaged: " in messages. */
  readonly reason: string;
}

function udevVerdict(udev: Readonly<Record<string, string>>): ManagedVerdict | undefined {
  const { NM_UNMANAGED: unmanaged, ID_NET_MANAGED_BY: manager } = udev;
  if (unmanaged !== undefined) {
    return { managed: !parseBoolean(unmanaged), by: 'udev', reason: `a udev rule sets NM_UNMANAGED=${unmanaged}` };
  }
  if (manager === undefined) return undefined;
  const managed = manager === 'org.freedesktop.NetworkManager';
  return { managed, by: 'udev', reason: `udev gives it to ${manager} (ID_NET_MANAGED_BY)` };
}

function placeOf(config: DeviceConfig, section: string, key: string): string {
  const { file, line } = config.sections.get(section)?.get(key) ?? {};
  return file === undefined || line === undefined ? '' : ` (${file}:${line})`;
}

/** `userChoice` is an explicit request, from D-Bus or as the device's state file recorded it. */
export function managedVerdict(config: DeviceConfig, facts: DeviceFacts, userChoice?: boolean): ManagedVerdict {
  // Every later test could depend on a name that udev is about to change.
  if (!facts.details.initialized) {
    return { managed: false, by: 'udev-pending', reason: 'udev has not finished with it' };
  }
  if (isListed(config.keyfile.unmanagedDevices, facts)) {
    const reason = `unmanaged-devices lists it${placeOf(config, 'keyfile', 'unmanaged-devices')}`;
    return { managed: false, by: 'unmanaged-devices', reason };
  }
  if (config.source.ifupdownDevices.has(facts.name)) {
    return { managed: false, by: 'ifupdown', reason: `${INTERFACES_FILE} gives it to ifupdown` };
  }
  const uncontrolled = config.source.uncontrolledDevices.find(({ name, mac }) =>
    mac ? mac === facts.mac : name === facts.name,
  );
  // NetworkManager adds such a device to its list of unmanaged ones.
  if (uncontrolled)
    return { managed: false, by: 'unmanaged-devices', reason: `${uncontrolled.file} says NM_CONTROLLED=no` };
  if (userChoice !== undefined) return { managed: userChoice, by: 'user', reason: 'a user asked for that' };
  const rule = rulesFor(config.deviceRules, facts).find(({ values }) => values.keys.includes('managed'));
  if (rule?.values.managed !== undefined) {
    const { section, values } = rule;
    const reason = `[${section}] sets managed=${values.managed}${placeOf(config, section, 'managed')}`;
    return { managed: rule.values.managed, by: 'device-section', reason };
  }
  return udevVerdict(facts.details.udev) ?? { managed: true, by: 'default', reason: 'nothing excludes it' };
}
