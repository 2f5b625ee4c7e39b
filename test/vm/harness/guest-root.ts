import { spawn } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Lab, PROJECT, SCRATCH } from '../../support/lab.ts';
import { Watched } from '../../support/process.ts';

/** For whatever builds or boots an image. Only a broken product should reach it, however loaded the machine is. */
export const SLOW = 900_000;

/** Where `npm install -g` would put the package. */
export const PACKAGE = '/usr/local/lib/node_modules/nm-configure';
const HARNESS = join(PROJECT, 'test/vm/harness');

let cachedRoot: Promise<string> | undefined;

function debianRoot(): Promise<string> {
  const script = join(HARNESS, 'debian-root.sh');
  cachedRoot ??= new Watched([script], spawn(script)).exited.then(({ status, stdout, stderr }) => {
    if (status !== 0) throw new Error(`${script} failed; it needs root and debootstrap:\n${stderr}`);
    return stdout.trim();
  });
  return cachedRoot;
}

/** A writable view of the cached Debian root, with this Node.js and both builds in it. It ends with its lab. */
export class GuestRoot {
  /** As the lab sees it. */
  readonly path: string;
  kernelVersion!: string;
  kernel!: string;

  private constructor(
    readonly lab: Lab,
    debian: string,
    name: string,
  ) {
    this.path = `${SCRATCH}/${name}`;
    this.useKernelOf(debian);
  }

  /** The tree has the kernel in boot/, and its version in boot/version. The modules must be in this root. */
  useKernelOf(tree: string): void {
    this.kernelVersion = readFileSync(`${tree}/boot/version`, 'utf8').trim();
    this.kernel = `${tree}/boot/vmlinuz-${this.kernelVersion}`;
  }

  static async open(lab: Lab, name = 'root'): Promise<GuestRoot> {
    if (!existsSync(join(PROJECT, 'dist/native/nm-configure'))) throw new Error("run 'npm run build:native' first");
    const debian = await debianRoot();
    const root = new GuestRoot(lab, debian, name);
    await lab.sh(
      `mkdir $root $root.upper $root.work
      mount -t overlay -o "lowerdir=$debian,upperdir=$root.upper,workdir=$root.work" root $root
      mkdir -p $root${PACKAGE}
      cp -a package.json dist initrd packaging $root${PACKAGE}
      for program in dist/nm-* dist/native/nm-*; do ln -sf ${PACKAGE}/$program $root/usr/local/bin; done
      cp "$node" $root/usr/bin/node
      cp test/vm/harness/agent.sh $root/usr/local/sbin/vm-agent`,
      { env: { root: root.path, debian, node: process.execPath }, timeout: SLOW },
    );
    return root;
  }

  write(path: string, content: string | Uint8Array, mode?: number): void {
    this.lab.files.write(this.path + path, content, mode);
  }

  /** The command that runs a script of `sh -e` in the root, with /proc and a few devices. */
  command(script: string): string[] {
    const enter = `mount -t proc proc $0/proc; mount --bind /sys $0/sys; exec chroot $0 sh -ec "$1"`;
    const path = 'export PATH=/usr/local/bin:/usr/sbin:/usr/bin';
    return ['unshare', '--mount', 'sh', '-ec', enter, this.path, `${path}\n${script}`];
  }

  sh(script: string): Promise<string> {
    return this.lab.must(this.command(script), { timeout: SLOW });
  }

  /** Writes the root as an ext4 image with the label `root`. */
  async makeDisk(image: string): Promise<void> {
    await this.lab.must(['mkfs.ext4', '-q', '-L', 'root', '-O', '^has_journal', '-d', this.path, image, '2G'], {
      timeout: SLOW,
    });
  }

  /** Writes an initrd that only mounts /dev/vda and starts the agent. */
  async makeShellInitrd(image: string): Promise<void> {
    this.write('/tmp/initrd/init', readFileSync(join(HARNESS, 'shell-init.sh')), 0o755);
    await this.sh(`cd /tmp/initrd
      mkdir dev root modules
      cp --parents /bin/busybox $(ldd /bin/busybox | grep -o '/[^ ]*') .
      order=10
      modprobe -S ${this.kernelVersion} --show-depends -a virtio_pci virtio_blk virtio_net crc32c_generic ext4 |
        awk '$1 == "insmod" && !/intel/ && !seen[$2]++ { print $2 }' |
        while read -r module; do cp $module modules/$((order += 1)).ko; done
      find . | cpio --quiet -o -H newc >../initrd.cpio`);
    await this.lab.sh(`mv ${this.path}/tmp/initrd.cpio ${image}; rm -r ${this.path}/tmp/initrd`);
  }
}
