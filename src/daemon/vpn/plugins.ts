import { messageOf } from '../../base/errors.ts';
import type { ReadOnlyFiles } from '../../base/files.ts';
import { adviceToInstallPackage } from '../../config/missing-program.ts';
import { ETC_DIRECTORY, VENDOR_DIRECTORY } from '../../config/paths.ts';
import { parseKeyfile } from '../../keyfile/parse.ts';
import { parseBoolean, splitList, unescapeValue } from '../../keyfile/values.ts';
import { NM } from '../dbus/names.ts';

/** What a plug-in's `.name` file says. */
export interface VpnPlugin {
  readonly name: string;
  /** Its name on D-Bus. */
  readonly service: string;
  readonly aliases: readonly string[];
  readonly program: string;
  /** Each VPN gets a process of its own, which is told its name on D-Bus. */
  readonly supportsMultiple: boolean;
}

/** The first file for a service counts. Only old plug-ins use /etc. */
const DIRECTORIES = [`${VENDOR_DIRECTORY}/VPN`, `${ETC_DIRECTORY}/VPN`];

/** The plug-ins whose packages are named after them. */
const PACKAGED = /^(openvpn|openconnect|vpnc|pptp|l2tp|strongswan|libreswan|sstp|ssh|iodine|fortisslvpn)$/;

const BUS_NAME = /^[a-z_-][\w-]*(\.[a-z_-][\w-]*)+$/i;

/** The daemon runs the program as root, so only root may have a say in which it is. */
function readPlugin(files: ReadOnlyFiles, path: string): VpnPlugin {
  const info = files.stat(path);
  if (info && (info.uid !== 0 || info.mode & 0o022))
    throw new Error('others than root may write to it; run chown root and chmod go-w on it');
  const entries = parseKeyfile(files.readText(path) ?? '').sections.get('VPN Connection')?.entries;
  const text = (key: string): string => unescapeValue(entries?.get(key)?.value ?? '');
  const [name, service, program] = [text('name'), text('service'), text('program')];
  if (name === '' || !BUS_NAME.test(service) || !program.startsWith('/'))
    throw new Error('[VPN Connection] needs name, service and the full path of program; install the plug-in again');
  const aliases = splitList(entries?.get('aliases')?.value ?? '');
  const supportsMultiple = parseBoolean(text('supports-multiple-connections')) ?? false;
  return { name, service, aliases, program, supportsMultiple };
}

/** The files are read each time, so a plug-in can be used as soon as it is installed. */
export function findPlugin(
  files: ReadOnlyFiles,
  serviceType: string,
  warn: (message: string) => void,
): VpnPlugin | undefined {
  const paths = DIRECTORIES.flatMap((directory) => files.list(directory).map((name) => `${directory}/${name}`));
  const plugins = paths
    .filter((path) => path.endsWith('.name'))
    .flatMap((path) => {
      try {
        return readPlugin(files, path);
      } catch (error) {
        warn(`${path} is not used: ${messageOf(error)}`);
        return [];
      }
    });
  return (
    plugins.find(({ service }) => service === serviceType) ??
    plugins.find(({ aliases }) => aliases.includes(serviceType)) ??
    plugins.find(({ name }) => name === serviceType)
  );
}

export function describeMissingPlugin(files: ReadOnlyFiles, serviceType: string): string {
  if (serviceType === '') return 'it names no VPN plug-in; set vpn.service-type';
  const name = serviceType.replace(`${NM}.`, '').replace('openswan', 'libreswan');
  const [debian, fedora, arch] = [`network-manager-${name}`, `NetworkManager-${name}`, `networkmanager-${name}`];
  const fix = PACKAGED.test(name)
    ? adviceToInstallPackage(files, { debian, fedora, suse: fedora, arch })
    : `install it, or correct vpn.service-type by the files in ${DIRECTORIES[0]}`;
  return `the VPN plug-in ${serviceType} is not installed; ${fix}`;
}
