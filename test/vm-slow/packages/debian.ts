// A Debian root without Node.js, into which tests install our packages as an administrator would.
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { test } from 'node:test';
import { promisify } from 'node:util';
import { version } from '../../../package.json';
import { Lab, PROJECT, typescript } from '../../support/lab.ts';
import { GuestRoot, SLOW } from '../../vm/harness/index.ts';

/** The packages, as the root sees them. */
export const MAIN_DEB = `/srv/packages/nm-configure_${version}_amd64.deb`;
export const DAEMON_DEB = `/srv/packages/nm-configure-daemon_${version}_amd64.deb`;
export const FIRST_DEB = '/srv/nm-configure_0.1.0_amd64.deb';
export const RPMS = '/srv/packages/*.x86_64.rpm';

const HERE = `${PROJECT}/test/vm-slow/packages`;

const output = async ([program, ...args]: readonly string[]): Promise<string> =>
  (await promisify(execFile)(program as string, args, { cwd: PROJECT, maxBuffer: 1 << 26 })).stdout.trim();

let built: Promise<string> | undefined;

/** The folder with this checkout's x86-64 packages. NM_CONFIGURE_PACKAGES names one that has them already. */
export function packages(): Promise<string> {
  built ??= (async () => {
    if (process.env.NM_CONFIGURE_PACKAGES) return process.env.NM_CONFIGURE_PACKAGES;
    const folder = mkdtempSync(`${tmpdir()}/nm-configure-packages-`);
    process.on('exit', () => rmSync(folder, { recursive: true }));
    await output(typescript('scripts/package/main.ts', '--arch', 'x64', '--out', folder));
    return folder;
  })();
  return built;
}

/** The folder with the .deb files that the root lacks of these packages of Debian's. */
export const download = (names: readonly string[]): Promise<string> => output([`${HERE}/download.sh`, ...names]);

/** Images hold little more than what a test looks at, so that they build in seconds. */
const SMALL_DRACUT = `omit_dracutmodules+=" i18n terminfo crypt dm lvm nfs iscsi kernel-modules-extra "
no_kernel=yes
compress="zstd -1 -q"
do_strip=no
hostonly=no
`;

/** `needs` are further Debian packages, such as the initrd tool that a kernel's installation calls. */
export async function openDebian(lab: Lab, needs: readonly string[], name = 'debian'): Promise<GuestRoot> {
  const env = { ours: await packages(), first: await output([`${HERE}/first-release.sh`]) };
  const debs = await download(needs);
  const root = await GuestRoot.open(lab, name);
  await lab.sh(
    `mkdir $root/srv/packages $root/srv/needs
    cp "$ours"/* $root/srv/packages; cp "$first" $root${FIRST_DEB}; cp "$debs"/* $root/srv/needs`,
    { env: { ...env, debs, root: root.path }, timeout: SLOW },
  );
  root.write('/etc/dracut.conf.d/00-small.conf', SMALL_DRACUT);
  root.write('/etc/initramfs-tools/conf.d/small', 'MODULES=list\nCOMPRESS=zstd\nCOMPRESSLEVEL=1\nRESUME=none\n');
  root.write('/etc/initramfs-tools/modules', 'virtio_pci\nvirtio_net\nvirtio_blk\next4\ncrc32c_generic\n');
  // The root stands for a running machine, and Debian 13's kdump-tools builds no image in a chroot.
  root.write('/usr/bin/ischroot', '#!/bin/sh\nexit 1\n', 0o755);
  // The kernel is hidden meanwhile, so that no package's script builds an initrd for it.
  await root.sh(`rm -rf /usr/local/bin/nm-* /usr/local/lib/node_modules /usr/bin/node
    export DEBIAN_FRONTEND=noninteractive
    mkdir /srv/boot; mv /boot/vmlinuz-* /srv/boot
    dpkg --purge cryptsetup-initramfs dropbear-initramfs open-iscsi ${needs.includes('dracut') ? 'initramfs-tools' : ''}
    dpkg --install /srv/needs/*.deb
    mv /srv/boot/* /boot`);
  return root;
}

export function inDebian(name: string, needs: readonly string[], body: (root: GuestRoot) => Promise<void>): void {
  test(name, { timeout: SLOW }, async () => {
    const lab = await Lab.open();
    try {
      await body(await openDebian(lab, needs));
    } finally {
      await lab.close();
    }
  });
}

/** The command of one of our units. */
export const startOf = async (root: GuestRoot, unit: string): Promise<string> =>
  (await root.sh(`sed -n 's/^ExecStart=//p' /usr/lib/systemd/system/${unit}.service`)).trim();

/** Installs release 0.1.0, with the Node.js that it needs. */
export async function installFirstRelease(root: GuestRoot): Promise<void> {
  await root.lab.must(['cp', process.execPath, `${root.path}/usr/bin/node`], { timeout: SLOW });
  await root.sh(`dpkg --force-depends --install ${FIRST_DEB} 2>&1`);
}

/** Runs the hooks that a kernel package's script runs, and gives what they say. It fails as that script would. */
export function installKernel(root: GuestRoot): Promise<string> {
  const { kernelVersion } = root;
  return root.sh(`rm -f /boot/initrd.img-*
    run-parts --exit-on-error --arg=${kernelVersion} --arg=/boot/vmlinuz-${kernelVersion} /etc/kernel/postinst.d 2>&1
    test -s /boot/initrd.img-${kernelVersion}`);
}

/** Which of our programs an image has: the native one, the one on Node.js, or none. */
export async function programIn(root: GuestRoot, image = `/boot/initrd.img-${root.kernelVersion}`): Promise<string> {
  const paths = await root.sh(`lsinitramfs ${image}`);
  if (/nm-configure\/node$/m.test(paths)) return 'Node.js';
  return /bin\/nm-configure$/m.test(paths) ? 'native' : 'none';
}
