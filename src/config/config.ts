import { type Duration, seconds } from '../base/time.ts';
import { parseBoolean } from '../keyfile/values.ts';
import { type PropertyDefault, readDefaults } from './defaults.ts';
import { compileDeviceList, type DeviceList } from './device-list.ts';
import { type DeviceValues, readDeviceValues } from './devices.ts';
import { type GlobalDns, readGlobalDns } from './global-dns.ts';
import type { UncontrolledDevice } from './ifcfg.ts';
import { applyChanges } from './intern.ts';
import type { Layers } from './layers.ts';
import { ETC_DIRECTORY } from './paths.ts';
import { type Rule, readRules } from './rules.ts';
import { SectionReader } from './section-reader.ts';
import type { Report, Sections } from './sections.ts';

export type QuitMode = 'initrd' | 'true' | 'no';
export type DnsMode = 'default' | 'dnsmasq' | 'systemd-resolved' | 'dnsconfd' | 'none';
export type RcManager = 'symlink' | 'file' | 'resolvconf' | 'netconfig' | 'unmanaged';

export interface MainSettings {
  readonly configureAndQuit: QuitMode;
  readonly authPolkit: boolean | 'root-only';
  /** How often a profile is tried. 0 means no limit. */
  readonly autoconnectRetriesDefault: number;
  readonly hostnameMode: 'default' | 'dhcp' | 'none';
  /** Absent means that /etc/resolv.conf decides. */
  readonly dns?: DnsMode;
  readonly rcManager: RcManager | 'auto';
  readonly systemdResolved: boolean;
  /** Absent means whichever is installed. */
  readonly firewallBackend?: 'nftables' | 'iptables' | 'none';
  readonly noAutoDefault: DeviceList;
  readonly ignoreCarrier: DeviceList;
  readonly assumeIpv6LinkLocalOnly: DeviceList;
  readonly migrateIfcfgRh: boolean;
  readonly allowsCoreDumps: boolean;
  readonly rfcTimers: boolean;
  readonly dispatcherTimeout: Duration;
}

export interface KeyfileSettings {
  /** The folder of persistent profiles. Empty means that there is none. */
  readonly path: string;
  readonly rename: boolean;
  readonly unmanagedDevices: DeviceList;
}

export interface LoggingSettings {
  readonly level?: string;
  readonly domains?: string;
  readonly backend: 'journal' | 'syslog';
  readonly audit: boolean;
}

export interface ConnectivitySettings {
  /** The key `enabled` alone. Checks run only if there is also a `uri` and an `interval` above 0. */
  readonly enabled: boolean;
  readonly uri?: string;
  /** Empty means that status 204 or an empty body is expected. */
  readonly response: string;
  readonly interval: Duration;
  readonly timeout: Duration;
}

export const checksConnectivity = (
  settings: ConnectivitySettings,
): settings is ConnectivitySettings & { readonly uri: string } =>
  settings.enabled && settings.interval > 0 && settings.uri !== undefined;

/** What was read from disk. A run-time change makes a new `Config` from it, without rereading the user's files. */
export interface ConfigSource {
  /** The user's files, with flags on top. */
  readonly layers: Layers;
  /** The entries of NetworkManager-intern.conf that are still in effect. */
  readonly changes: Sections;
  /** Whether that file also has entries that the user's files have overridden, which `dropVoidChanges` removes. */
  readonly hasVoidChanges: boolean;
  readonly noAutoDefaultSpecs: readonly string[];
  readonly ifupdownDevices: ReadonlySet<string>;
  readonly uncontrolledDevices: readonly UncontrolledDevice[];
  /** The plug-ins that give profiles, besides keyfiles. */
  readonly profilePlugins: readonly ('ifupdown' | 'ifcfg-rh')[];
  readonly defaultMode: QuitMode;
  readonly internFile: string;
  readonly stateFile: string;
  readonly noAutoDefaultFile: string;
}

export interface Config {
  readonly source: ConfigSource;
  /** Everything merged, as `--print-config` shows it. */
  readonly sections: Sections;
  readonly main: MainSettings;
  readonly keyfile: KeyfileSettings;
  readonly logging: LoggingSettings;
  readonly connectivity: ConnectivitySettings;
  readonly globalDns?: GlobalDns;
  readonly connectionRules: readonly Rule<readonly PropertyDefault[]>[];
  readonly deviceRules: readonly Rule<DeviceValues>[];
  readonly recordedNoAutoDefault: DeviceList;
}

/** For `--configure-and-quit` and its key: `initrd`, or any spelling of a boolean. */
export function parseQuitMode(text: string): QuitMode | undefined {
  if (text.toLowerCase() === 'initrd') return 'initrd';
  const quits = parseBoolean(text);
  return quits === undefined ? undefined : quits ? 'true' : 'no';
}

export function readQuitMode(main: SectionReader, defaultMode: QuitMode): QuitMode {
  const mode = main.parsed('configure-and-quit', parseQuitMode, 'initrd, true or false');
  return mode === undefined || mode === 'no' ? defaultMode : mode;
}

function readMain(main: SectionReader, defaultMode: QuitMode): MainSettings {
  const parsePolkit = (text: string): boolean | 'root-only' | undefined =>
    text === 'root-only' ? text : parseBoolean(text);
  const rcManager = main.choice('rc-manager', [
    'auto',
    'symlink',
    'file',
    'resolvconf',
    'netconfig',
    'unmanaged',
    'none',
  ]);
  return {
    configureAndQuit: readQuitMode(main, defaultMode),
    authPolkit: main.parsed('auth-polkit', parsePolkit, 'true, false or root-only') ?? true,
    autoconnectRetriesDefault: main.count('autoconnect-retries-default', 'tries') ?? 4,
    hostnameMode: main.choice('hostname-mode', ['default', 'dhcp', 'none']) ?? 'default',
    dns: main.choice('dns', ['default', 'dnsmasq', 'systemd-resolved', 'dnsconfd', 'none']),
    rcManager: rcManager === 'none' ? 'symlink' : (rcManager ?? 'auto'),
    systemdResolved: main.boolean('systemd-resolved') ?? true,
    firewallBackend: main.choice('firewall-backend', ['nftables', 'iptables', 'none']),
    noAutoDefault: main.devices('no-auto-default'),
    ignoreCarrier: main.devices('ignore-carrier'),
    assumeIpv6LinkLocalOnly: main.devices('assume-ipv6ll-only'),
    migrateIfcfgRh: main.boolean('migrate-ifcfg-rh') ?? false,
    allowsCoreDumps: main.words('debug').includes('RLIMIT_CORE'),
    rfcTimers: main.boolean('nm-configure.rfc-timers') ?? false,
    dispatcherTimeout: seconds(main.count('nm-configure.dispatcher-timeout', 'seconds', 1) ?? 600),
  };
}

function readKeyfile(keyfile: SectionReader): KeyfileSettings {
  const parseFolder = (text: string): string | undefined =>
    text.startsWith('/') ? text.replace(/(.)\/$/, '$1') : undefined;
  const folder = keyfile.parsed('path', parseFolder, 'an absolute path');
  return {
    path: keyfile.raw('path') === '' ? '' : (folder ?? `${ETC_DIRECTORY}/system-connections`),
    rename: keyfile.boolean('rename') ?? false,
    unmanagedDevices: keyfile.devices('unmanaged-devices'),
  };
}

const readLogging = (logging: SectionReader): LoggingSettings => ({
  level: logging.text('level'),
  domains: logging.text('domains'),
  backend: logging.choice('backend', ['journal', 'syslog']) ?? 'journal',
  audit: logging.boolean('audit') ?? false,
});

function readConnectivity(connectivity: SectionReader): ConnectivitySettings {
  const parseUri = (text: string): string | undefined => (/^https?:\/\/\S+$/i.test(text) ? text : undefined);
  return {
    enabled: connectivity.boolean('enabled') ?? true,
    uri: connectivity.parsed('uri', parseUri, 'an http:// or https:// address'),
    response: connectivity.text('response') ?? 'NetworkManager is online',
    interval: seconds(connectivity.count('interval', 'seconds') ?? 300),
    timeout: seconds(connectivity.count('timeout', 'seconds', 1) ?? 20),
  };
}

export function buildConfig(source: ConfigSource, report: Report): Config {
  const sections = applyChanges(source.layers.sections, source.changes);
  const reader = (name: string): SectionReader => new SectionReader(sections, name, report);
  return {
    source,
    sections,
    main: readMain(reader('main'), source.defaultMode),
    keyfile: readKeyfile(reader('keyfile')),
    logging: readLogging(reader('logging')),
    connectivity: readConnectivity(reader('connectivity')),
    globalDns: readGlobalDns(sections, report),
    connectionRules: readRules(sections, 'connection', report, readDefaults),
    deviceRules: readRules(sections, 'device', report, readDeviceValues),
    recordedNoAutoDefault: compileDeviceList(source.noAutoDefaultSpecs),
  };
}
