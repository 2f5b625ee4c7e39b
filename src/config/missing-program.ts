// Only code that is itself loaded on demand may import this, as a plain boot has no use for it.
import { parse } from 'ini';
import type { ReadOnlyFiles } from '../base/files.ts';

type Distribution = 'debian' | 'fedora' | 'suse' | 'arch';

/** The package that has each program. Fedora's names hold for RHEL too, and Debian's for Ubuntu. */
const PACKAGES = {
  busctl: { debian: 'systemd', fedora: 'systemd', suse: 'systemd', arch: 'systemd' },
  curl: { debian: 'curl', fedora: 'curl', suse: 'curl', arch: 'curl' },
  dnsconfd: { debian: 'dnsconfd', fedora: 'dnsconfd', suse: 'dnsconfd', arch: 'dnsconfd' },
  dcbtool: { debian: 'lldpad', fedora: 'lldpad', suse: 'open-lldp', arch: 'open-lldp' },
  dnsmasq: { debian: 'dnsmasq-base', fedora: 'dnsmasq', suse: 'dnsmasq', arch: 'dnsmasq' },
  fcoeadm: { debian: 'fcoe-utils', fedora: 'fcoe-utils', suse: 'fcoe-utils', arch: 'fcoe-utils' },
  iptables: { debian: 'iptables', fedora: 'iptables-nft', suse: 'iptables', arch: 'iptables' },
  nft: { debian: 'nftables', fedora: 'nftables', suse: 'nftables', arch: 'nftables' },
  'ovs-vsctl': { debian: 'openvswitch-switch', fedora: 'openvswitch', suse: 'openvswitch', arch: 'openvswitch' },
  pppd: { debian: 'ppp', fedora: 'ppp', suse: 'ppp', arch: 'ppp' },
  resolvectl: { debian: 'systemd-resolved', fedora: 'systemd-resolved', suse: 'systemd-resolved', arch: 'systemd' },
  teamd: { debian: 'libteam-utils', fedora: 'teamd', suse: 'libteam-tools', arch: 'libteam' },
  wpa_supplicant: { debian: 'wpasupplicant', fedora: 'wpa_supplicant', suse: 'wpa_supplicant', arch: 'wpa_supplicant' },
} as const satisfies Record<string, Record<Distribution, string>>;

export type HelperProgram = keyof typeof PACKAGES;

/** In the order of os-release(5). An initrd may have only the last. */
const RELEASE_FILES = ['/etc/os-release', '/usr/lib/os-release', '/etc/initrd-release'];

const FAMILIES: ReadonlyMap<string, Distribution> = new Map([
  ['debian', 'debian'],
  ['ubuntu', 'debian'],
  ['fedora', 'fedora'],
  ['rhel', 'fedora'],
  ['suse', 'suse'],
  ['opensuse', 'suse'],
  ['arch', 'arch'],
]);

function readRelease(files: ReadOnlyFiles): Record<string, unknown> {
  for (const path of RELEASE_FILES) {
    try {
      const text = files.readText(path);
      if (text !== undefined) return parse(text);
    } catch {
      // The advice only gets less exact without this file.
    }
  }
  return {};
}

/** Says what to do about a program that is missing, as in "install the package libteam-utils". */
export const adviceToInstall = (files: ReadOnlyFiles, program: HelperProgram): string =>
  adviceToInstallPackage(files, PACKAGES[program]);

export function adviceToInstallPackage(files: ReadOnlyFiles, names: Readonly<Record<Distribution, string>>): string {
  const { ID = '', ID_LIKE = '' } = readRelease(files);
  const [distribution] = `${ID} ${ID_LIKE}`.split(' ').flatMap((id) => FAMILIES.get(id) ?? []);
  const { debian, fedora } = names;
  const either = debian === fedora ? debian : `${debian} (Debian) or ${fedora} (Fedora)`;
  const rebuild = files.stat('/etc/initrd-release') ? ' and rebuild the initrd' : '';
  return `install the package ${distribution ? names[distribution] : either}${rebuild}`;
}
