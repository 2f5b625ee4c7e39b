// Whether anything will configure the network at the next boot, once one of our units has been disabled.
import type { ReadOnlyFiles } from '../../src/base/files.ts';
import { UNITS } from './catalog.ts';
import { filesUnder } from './copies.ts';

const ENABLED_UNITS = '/etc/systemd/system';

/** The links that `systemctl enable` made for a unit, aliases among them. */
export function linksTo(files: ReadOnlyFiles, unit: string, root: string): string[] {
  const folder = root + ENABLED_UNITS;
  return filesUnder(files, folder)
    .map((name) => `${folder}/${name}`)
    .filter((path) => files.readLink(path)?.endsWith(`/lib/systemd/system/${unit}`));
}

function hasInterfacesStanza(files: ReadOnlyFiles, root: string): boolean {
  const folder = `${root}/etc/network`;
  return ['interfaces', ...filesUnder(files, `${folder}/interfaces.d`).map((name) => `interfaces.d/${name}`)].some(
    (name) => /^[ \t]*iface[ \t]+(?!lo\s)\S/m.test(files.readText(`${folder}/${name}`) ?? ''),
  );
}

const hasNetworkFile = (files: ReadOnlyFiles, root: string): boolean =>
  files.list(`${root}/etc/systemd/network`).some((name) => name.endsWith('.network')) ||
  files.list(`${root}/etc/netplan`).some((name) => name.endsWith('.yaml'));

/** The units that would configure a NIC if they were enabled, with those that read the same profiles first. */
function candidates(files: ReadOnlyFiles, root: string): string[] {
  return [
    'NetworkManager',
    'nm-configure',
    'nm-configure-daemon',
    // These two are on most machines, and do nothing without a configuration of their own.
    ...(hasInterfacesStanza(files, root) ? ['networking'] : []),
    ...(hasNetworkFile(files, root) ? ['systemd-networkd'] : []),
    'connman',
    'wicked',
    'dhcpcd',
  ]
    .map((name) => `${name}.service`)
    .filter((unit) => [UNITS, '/lib/systemd/system'].some((folder) => files.stat(`${root}${folder}/${unit}`)));
}

/** The lines of a warning with the command that mends it, or none if another unit is enabled. */
export function nextBootWarning(files: ReadOnlyFiles, root: string): string[] {
  const isMasked = (unit: string): boolean => files.readLink(`${root}${ENABLED_UNITS}/${unit}`) === '/dev/null';
  const units = candidates(files, root);
  if (units.some((unit) => !isMasked(unit) && linksTo(files, unit, root).length > 0)) return [];
  const [unit] = units;
  const installing = files.stat(`${root}/etc/debian_version`)
    ? 'apt install network-manager'
    : 'dnf install NetworkManager';
  const preparation = unit === undefined ? [installing] : isMasked(unit) ? [`systemctl unmask ${unit}`] : [];
  const command = [...preparation, `systemctl enable ${unit ?? 'NetworkManager.service'}`].join(' && ');
  const rule = '*'.repeat(78);
  return [
    rule,
    'WARNING: NOTHING WILL CONFIGURE THE NETWORK AT THE NEXT BOOT.',
    "nm-configure's unit is now disabled, and no other network service is enabled.",
    'Before you reboot, run:',
    `    ${command}`,
    rule,
  ];
}
