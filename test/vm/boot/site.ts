import { eventually, Lab, type LabOptions, type Process, SCRATCH } from '../../support/lab.ts';
import { type Card, GuestRoot, Machine, macOfCard, PACKAGE, SLOW } from '../harness/index.ts';

export const SERVER = '198.51.100.1';
export const SERVER6 = '2001:db8:1::1';
export const LEASED = '198.51.100.50';
export const ISCSI_TARGET = 'iqn.2024-01.test.example:root';
export const NFS_PATH = '/srv/nfs';
export const MARKER = 'THE REAL ROOT IS RUNNING';
export const BOOT_TIME = 300_000;
/** Before a command that builds an image, this gives it Node.js in place of the native program. */
export const WITH_NODE = 'NM_CONFIGURE_NODE=/usr/bin/node';
/** A guest script that lists the runs which the initrd has left behind. */
export const LIST_INITRD_RUNS = 'grep -las configure-and-quit=initr[d] /proc/[0-9]*/cmdline || true';
export const DRACUT = 'dracut --quiet --force --no-hostonly --no-compress';

/** Debian with systemd, which starts the agent. */
export const SYSTEM_DISK = `${SCRATCH}/system.ext4`;
export const SMALL_DISK = `${SCRATCH}/root/srv/small.img`;

const SMALL_INIT = `#!/bin/sh
echo ${MARKER}
exec /sbin/vm-agent
`;

const AGENT_UNIT = `[Unit]
DefaultDependencies=no
[Service]
ExecStartPre=echo ${MARKER}
ExecStart=/usr/local/sbin/vm-agent
StandardOutput=journal+console
[Install]
WantedBy=sysinit.target
`;

const NBD = '[generic]\n[root]\nexportname=/srv/nbd.img\ncopyonwrite=true\ncowdir=/tmp\nsparse_cow=true\n';

/** Ganesha 6 does not answer over UDP, and asks for a privilege that a container may lack. */
const GANESHA = `NFS_CORE_PARAM {
  Protocols = 3, 4; Enable_NLM = false; Enable_RQUOTA = false; Enable_UDP = false; Allow_Set_Io_Flusher_Fail = true;
}
NFSV4 { Graceless = true; }
EXPORT { Export_Id = 1; Path = ${NFS_PATH}; Pseudo = ${NFS_PATH}; Access_Type = RO; Squash = None; FSAL { Name = VFS; } }
`;

/** Hardware that QEMU does not give the guest, and whose drivers would take most of an image's build time. */
const DRACUT_CONFIGURATION = `omit_drivers+=" ^drivers/(net/[^/]*/.*/|infiniband|scsi/[^/]*/|ata|mmc|md/[^d]|input|nvme).* "
omit_dracutmodules+=" i18n terminfo crypt systemd-cryptsetup kernel-modules-extra "
filesystems="ext4"
`;

/** A switch with a server that holds root file systems, and the Debian root in which images are built for it. */
export class Site {
  private constructor(
    readonly lab: Lab,
    readonly root: GuestRoot,
  ) {}

  static async open(options?: LabOptions): Promise<Site> {
    const lab = await Lab.open(options);
    const site = new Site(lab, await GuestRoot.open(lab));
    await lab.lan('lan', `${SERVER}/24`, `${SERVER6}/64`);
    site.root.write('/etc/dracut.conf.d/site.conf', DRACUT_CONFIGURATION);
    site.root.write('/etc/initramfs-tools/conf.d/site', 'MODULES=list\nCOMPRESS=zstd\nCOMPRESSLEVEL=1\n');
    site.root.write(
      '/etc/initramfs-tools/modules',
      'virtio_pci\nvirtio_net\nvirtio_blk\next4\ncrc32c_generic\nnfsv3\n',
    );
    site.root.write('/etc/services', 'sunrpc 111/tcp portmapper\nsunrpc 111/udp portmapper\n');
    site.root.write('/etc/protocols', 'tcp 6 TCP\nudp 17 UDP\n');
    await site.root.sh(`nm-configure install dracut initramfs-tools service
      node ${PACKAGE}/dist/nm-configure install daemon`);
    return site;
  }

  /** Writes SYSTEM_DISK. */
  async makeSystemDisk(): Promise<void> {
    const { root } = this;
    root.write('/etc/systemd/system/vm-agent.service', AGENT_UNIT);
    await root.sh(`rm -r /etc/systemd/system/*.wants
      systemctl --quiet enable vm-agent NetworkManager nm-configure
      systemctl --quiet mask serial-getty@ttyS0 getty-static systemd-logind ldconfig systemd-hwdb-update`);
    root.write('/etc/machine-id', '0d1f6c0b8a3e4f7c9b2a5d4e6f708192\n');
    await root.makeDisk(SYSTEM_DISK);
  }

  /** A root of little more than BusyBox, as a tree in NFS_PATH and as SMALL_DISK. */
  async makeSmallRoot(): Promise<void> {
    const { lab, root } = this;
    // A user-space NFS server needs file handles, which an overlay does not give.
    await lab.sh(`mkdir ${root.path}${NFS_PATH}; mount -t tmpfs -o mode=755 nfs ${root.path}${NFS_PATH}`);
    root.write(`${NFS_PATH}/sbin/init`, SMALL_INIT, 0o755);
    await root.sh(`cd ${NFS_PATH}
      mkdir -p dev proc sys run etc usr/bin
      ln -s usr/bin bin
      cp --parents /usr/bin/busybox $(ldd /bin/busybox | grep -o '/[^ ]*') /etc/os-release .
      cp /usr/local/sbin/vm-agent sbin
      chroot . /usr/bin/busybox --install -s /usr/bin`);
    await lab.must(`mkfs.ext4 -q -L small -d ${root.path}${NFS_PATH} ${SMALL_DISK} 16M`);
  }

  /** Runs a command that writes /tmp/image, and gives the image's path in the lab. */
  async build(name: string, command: string): Promise<string> {
    await this.root.sh(`${command} /tmp/image ${this.root.kernelVersion}`);
    await this.lab.must(['mv', `${this.root.path}/tmp/image`, `${SCRATCH}/${name}.img`]);
    return `${SCRATCH}/${name}.img`;
  }

  /** The modules and files of an image, as lsinitrd shows them. */
  async listing(image: string): Promise<string> {
    await this.lab.sh(`cp ${image} ${this.root.path}/tmp/listed`);
    return this.root.sh('lsinitrd /tmp/listed; rm /tmp/listed');
  }

  /** Gives the first card LEASED for an hour. */
  dhcp(...options: string[]): Promise<Process> {
    const range = ['--dhcp-range=198.51.100.100,198.51.100.199,1h', `--dhcp-host=${macOfCard(0)},${LEASED}`];
    this.lab.files.remove(`${SCRATCH}/lan.leases`);
    return this.lab.dnsmasq('lan', ...range, ...options);
  }

  /** Under the name `root`. Each client's writes are thrown away. */
  async serveNbd(disk: string): Promise<void> {
    this.root.write('/etc/nbd.conf', NBD);
    await this.lab.sh(`: >${this.root.path}/srv/nbd.img; mount --bind ${disk} ${this.root.path}/srv/nbd.img`);
    await this.#serve('nbd-server -C /etc/nbd.conf; exec sleep infinity', 10_809);
  }

  /** ISCSI_TARGET holds the small root, with the label `small`. */
  async serveIscsi(): Promise<void> {
    await this.#serve('cp /srv/small.img /srv/lun.img; exec tgtd --foreground', 3260);
    await eventually(() => this.root.sh(`tgtadm --mode target --op new --tid 1 --targetname ${ISCSI_TARGET}`));
    await this.root.sh(`tgtadm --mode logicalunit --op new --tid 1 --lun 1 --backing-store /srv/lun.img
      tgtadm --mode target --op bind --tid 1 --initiator-address ALL`);
  }

  async serveNfs(access: 'RO' | 'RW' = 'RO'): Promise<void> {
    this.root.write('/etc/ganesha/ganesha.conf', GANESHA.replace('Access_Type = RO', `Access_Type = ${access}`));
    // Ganesha 6 passes over whatever its mount table calls tmpfs, though the file handles work.
    await this.root.sh(`rm -f /etc/mtab; echo 'nfs ${NFS_PATH} ext4 rw 0 0' >/etc/mtab`);
    await this.#serve('mkdir -p /run/rpcbind /run/ganesha; exec rpcbind -f', 111);
    const server = await this.#serve('exec ganesha.nfsd -F -L STDOUT', 2049);
    await server.waitFor(/NFS SERVER INITIALIZED/, SLOW);
  }

  /** /small.img is the small root. */
  async serveHttp(): Promise<void> {
    await this.#serve('exec busybox httpd -f -h /srv', 80);
  }

  boot(initrd: string, cmdline: string, cards: readonly Card[] = [{ lan: 'lan' }], disk?: string): Promise<Machine> {
    const patient = `quiet systemd.default_timeout_start_sec=${SLOW / 1000} ${cmdline}`;
    return Machine.start(this.lab, { kernel: this.root.kernel, initrd, cards, disk, cmdline: patient });
  }

  async #serve(script: string, port: number): Promise<Process> {
    const server = await this.lab.spawn(this.root.command(script), { side: 'net' });
    const listens = async () => (await this.lab.must(`ss -Htln sport = ${port}`, { side: 'net' })) !== '';
    await eventually(() => !server.running || listens()).catch(() => {});
    if (!(await listens())) throw new Error(`${script} does not listen on port ${port}:\n${server.output}`);
    return server;
  }
}
