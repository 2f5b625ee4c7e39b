// Turns Red Hat's ifcfg files into profiles.
import type { ReadOnlyFiles } from '../base/files.ts';
import { isIfcfgName, readVariables } from '../config/ifcfg.ts';
import { dropAddressingOfPort } from './addressing.ts';
import { Conversion, type Converted, pluginUuid, type Report, reportLeftOut } from './conversion.ts';
import { besidePath, convertIfcfgAddressing } from './ifcfg-ip.ts';
import { convertIfcfgLink, ifcfgTypeOf, isKnownIfcfgType } from './ifcfg-links.ts';
import { Variables, type VariableTable } from './ifcfg-variables.ts';
import { routingTables } from './iproute.ts';

const CONNECTION: VariableTable = {
  NAME: ['connection.id'],
  UUID: ['connection.uuid'],
  DEVICE: ['connection.interface-name'],
  ONBOOT: ['connection.autoconnect', 'boolean'],
  AUTOCONNECT_PRIORITY: ['connection.autoconnect-priority'],
  AUTOCONNECT_RETRIES: ['connection.autoconnect-retries'],
  MULTI_CONNECT: ['connection.multi-connect'],
  STABLE_ID: ['connection.stable-id'],
  ZONE: ['connection.zone'],
  GATEWAY_PING_TIMEOUT: ['connection.gateway-ping-timeout'],
  SECONDARY_UUIDS: ['connection.secondaries', 'words'],
  MUD_URL: ['connection.mud-url'],
  MATCH_INTERFACE_NAME: ['match.interface-name', 'words'],
  MATCH_DRIVER: ['match.driver', 'words'],
  MATCH_PATH: ['match.path', 'words'],
  MATCH_KERNEL_COMMAND_LINE: ['match.kernel-command-line', 'words'],
};

/** Installers write these with values that say no more than a profile's defaults do. */
const DEFAULT_VALUES: Readonly<Record<string, RegExp>> = {
  PROXY_METHOD: /^none$/i,
  BROWSER_ONLY: /^no$/i,
  USERCTL: /./,
  NETBOOT: /./,
  HOTPLUG: /^yes$/i,
  PERSISTENT_DHCLIENT: /./,
  NOZEROCONF: /^(yes|true)$/i,
  IPV6_FORCE_ACCEPT_RA: /./,
};

const NAME_PREFIXES: Readonly<Record<string, string>> = { bond: 'Bond', bridge: 'Bridge', team: 'Team', vlan: 'Vlan' };

function convertConnection(path: string, type: string, variables: Variables, conversion: Conversion): void {
  conversion.set('connection.id', `${NAME_PREFIXES[type] ?? 'System'} ${path.replace(/.*\/ifcfg-/, '')}`);
  conversion.set('connection.uuid', pluginUuid(path));
  conversion.set('connection.type', type, variables.take('TYPE'));
  variables.translate(CONNECTION, conversion);
  const users = variables.take('USERS');
  const names = users?.value.split(/\s+/) ?? [];
  conversion.append(
    'connection.permissions',
    names.map((name) => `user:${name}:`),
    users ?? conversion.origin,
  );
  const ports = variables.boolean('AUTOCONNECT_SLAVES');
  if (ports !== undefined) conversion.set('connection.autoconnect-ports', Number(ports));
  const metered = variables.boolean('CONNECTION_METERED');
  if (metered !== undefined) conversion.set('connection.metered', metered ? 1 : 2);
  const lldp = variables.take('LLDP');
  if (lldp) conversion.set('connection.lldp', Number(lldp.value === 'rx' || variables.boolean('LLDP') === true), lldp);
  const deviceWait = variables.take('DEVTIMEOUT');
  if (deviceWait)
    conversion.set('connection.wait-device-timeout', Math.round(1000 * Number(deviceWait.value)), deviceWait);
}

/** The plug-in passes over a file with `NM_CONTROLLED=no`. An import takes it, as its purpose is to replace the scripts. */
export function convertIfcfg(files: ReadOnlyFiles, path: string, purpose: 'plugin' | 'import'): Converted {
  const converted: Converted = { profiles: [], diagnostics: [] };
  const report: Report = (diagnostic) => converted.diagnostics.push(diagnostic);
  const variables = new Variables(
    new Map([path, besidePath(path, 'keys')].flatMap((file) => [...readVariables(files, file, report)])),
  );
  const isControlled = variables.boolean('NM_CONTROLLED') !== false;
  if (variables.text('DEVICE') === 'lo' || (!isControlled && purpose === 'plugin'))
    return { profiles: [], diagnostics: [] };

  const type = ifcfgTypeOf(variables);
  const conversion = new Conversion({ file: path });
  const isBound = ['DEVICE', 'HWADDR', 'NAME', 'TYPE', 'BOOTPROTO', 'IPADDR'].some((name) => variables.text(name));
  if (!isKnownIfcfgType(type) || !isBound) {
    const { file, line, subject } = variables.take('TYPE') ?? conversion.origin;
    const message = isBound ? `ifcfg files of the type '${type}' are not read` : 'the file describes no device';
    report({ severity: 'error', file, line, subject, message, fix: 'write a keyfile profile for it, or move it away' });
    return converted;
  }
  convertConnection(path, type, variables, conversion);
  convertIfcfgLink(type, variables, conversion, report);
  convertIfcfgAddressing({ files, path, variables, conversion, tableOf: routingTables(files), report });
  dropAddressingOfPort(conversion, report);
  for (const rest of variables.unread) {
    if (Object.hasOwn(DEFAULT_VALUES, rest.subject ?? '') && DEFAULT_VALUES[rest.subject ?? '']?.test(rest.value))
      continue;
    reportLeftOut(report, rest, 'the variable is unknown or has no effect here', 'set it in a keyfile profile');
  }
  conversion.finish(converted);
  return converted;
}

/** The files in a directory that each describe a profile. An alias such as `ifcfg-eth0:1` is part of another's. */
export function ifcfgPaths(files: ReadOnlyFiles, directory: string): string[] {
  const names = files.list(directory).filter(isIfcfgName);
  return names
    .filter((name) => !name.includes(':') || !names.includes(name.replace(/:.*/, '')))
    .map((name) => `${directory}/${name}`)
    .filter((path) => files.stat(path)?.kind === 'file');
}
