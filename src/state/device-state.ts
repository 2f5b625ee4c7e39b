import type { ReadOnlyFiles } from '../base/files.ts';
import { formatKeyfile, type Pair } from '../keyfile/format.ts';
import { type Keyfile, parseKeyfile } from '../keyfile/parse.ts';
import { escapeValue, parseBoolean, parseInteger, unescapeValue } from '../keyfile/values.ts';
import { type Mac, parseMac } from '../net/mac.ts';
import { DEVICES_DIRECTORY } from './paths.ts';

export type DhcpOptions = Readonly<Record<string, string>>;

/** `devices/IFINDEX`: how NetworkManager and we tell each other what a device is doing. */
export interface DeviceState {
  readonly managed?: boolean;
  readonly uuid?: string;
  readonly owned?: boolean;
  /** Stands in for a permanent address that the device lacks. */
  readonly fakePermanentMac?: Mac;
  readonly metric?: { readonly effective: number; readonly aspired: number };
  readonly nextServer?: string;
  readonly rootPath?: string;
  readonly bootFile?: string;
  readonly ntpServers?: readonly string[];
  readonly dhcp4?: DhcpOptions;
  readonly dhcp6?: DhcpOptions;
}

export const deviceStatePath = (index: number): string => `${DEVICES_DIRECTORY}/${index}`;

const pairsOf = (values: Readonly<Record<string, string | number | boolean | undefined>>, prefix = ''): Pair[] =>
  Object.entries(values).flatMap(([key, value]) =>
    value === undefined ? [] : [[prefix + key, escapeValue(String(value))] as const],
  );

export function formatDeviceState(state: DeviceState): string {
  const device = pairsOf({
    managed: state.managed,
    'perm-hw-addr-fake': state.fakePermanentMac?.toUpperCase(),
    'connection-uuid': state.uuid,
    'nm-owned': state.owned,
    'route-metric-default-effective': state.metric?.effective,
    'route-metric-default-aspired': state.metric?.aspired,
    'next-server': state.nextServer,
    'root-path': state.rootPath,
    'dhcp-bootfile': state.bootFile,
    'ntp-servers': state.ntpServers?.join(' ') || undefined,
  });
  const leases = (['dhcp4', 'dhcp6'] as const).flatMap((name) => {
    const options = state[name];
    return options ? [[name, pairsOf(options, `${name}.`)] as const] : [];
  });
  return formatKeyfile([['device', device], ...leases]);
}

function optionsIn({ sections }: Keyfile, name: string): DhcpOptions | undefined {
  const entries = [...(sections.get(name)?.entries.values() ?? [])].filter(({ key }) => key.startsWith(`${name}.`));
  if (entries.length === 0) return undefined;
  return Object.fromEntries(entries.map(({ key, value }) => [key.slice(name.length + 1), unescapeValue(value)]));
}

/** Whatever is damaged reads as absent. */
export function readDeviceState(files: ReadOnlyFiles, index: number): DeviceState {
  let keyfile: Keyfile;
  try {
    keyfile = parseKeyfile(files.readText(deviceStatePath(index)) ?? '');
  } catch {
    return {};
  }
  const text = (key: string): string => unescapeValue(keyfile.sections.get('device')?.entries.get(key)?.value ?? '');
  const effective = parseInteger(text('route-metric-default-effective'), 1, 0xffff_ffff);
  const aspired = parseInteger(text('route-metric-default-aspired'), 1, 0xffff_ffff);
  return {
    managed: parseBoolean(text('managed')),
    uuid: text('connection-uuid') || undefined,
    owned: parseBoolean(text('nm-owned')),
    fakePermanentMac: parseMac(text('perm-hw-addr-fake')),
    metric: effective === undefined ? undefined : { effective, aspired: aspired ?? effective },
    dhcp4: optionsIn(keyfile, 'dhcp4'),
    dhcp6: optionsIn(keyfile, 'dhcp6'),
  };
}
