import { execFile } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import type { Architecture } from '../../src/platform/system.ts';
import { type Lab, PROJECT, SCRATCH } from '../support/lab.ts';
import { type Card, Machine, macOfCard, SLOW } from '../vm/harness/index.ts';
import { PLATFORMS } from './boards.ts';

const HERE = join(PROJECT, 'test/architectures');
/** Busybox runs the guest. The others read back what our programs did, and share no code with them. */
const PACKAGES = ['busybox-static', 'iproute2', 'ethtool', 'dbus-daemon', 'dbus-bin'];
const TOOLS = 'bin/busybox bin/ip sbin/bridge sbin/ethtool bin/dbus-daemon bin/dbus-send';
const MODULES = 'virtio_pci virtio_net virtio_console bonding bridge 8021q tun veth vxlan ip_gre wireguard'.split(' ');

/** Where run.sh has put the programs. */
export const buildOf = (architecture: string): string => join(PROJECT, 'build/architectures', architecture);

const output = async (program: string, ...args: string[]): Promise<Buffer> =>
  (await promisify(execFile)(program, args, { encoding: 'buffer', maxBuffer: 64 << 20 })).stdout;

/** The modules' contents by name, each after those that it needs. One with no file is built into the kernel. */
async function readModules(tree: string): Promise<Map<string, Buffer>> {
  const directory = join(tree, 'usr/lib/modules');
  const paths = readdirSync(directory, { recursive: true, encoding: 'utf8' });
  const modules = new Map<string, Buffer>();
  async function add(name: string): Promise<void> {
    const path = paths.find((candidate) => basename(candidate, '.xz') === `${name}.ko`);
    if (path === undefined || modules.has(name)) return;
    const file = join(directory, path);
    const content = file.endsWith('.xz') ? await output('xzcat', file) : readFileSync(file);
    const [, needed = ''] = /\0depends=([^\0]*)/.exec(content.toString('latin1')) ?? [];
    for (const other of needed.split(',')) await add(other);
    modules.set(name, content);
  }
  for (const name of MODULES) await add(name);
  return modules;
}

async function makeInitramfs(lab: Lab, architecture: Architecture, tree: string): Promise<string> {
  const root = `${SCRATCH}/initramfs`;
  for (const [position, [name, content]] of [...(await readModules(tree))].entries()) {
    lab.files.write(`${root}/modules/${100 + position}-${name}.ko`, content);
  }
  await lab.sh(
    `install -m 755 test/architectures/init.sh $root/init
    cp test/vm/harness/agent.sh $root
    cd $tree
    cp -a --parents bin sbin lib lib64 usr/lib/*-linux-gnu/*.so* $(find usr/lib usr/lib64 -maxdepth 1 -name 'ld*.so*') $root
    for tool in ${TOOLS}; do cp --parents usr/$tool $root; done
    cd $root
    cp -a "$build"/nm-* usr/bin
    mkdir -p dev proc sys run etc var/lib
    ln -s ../run var/run
    echo root:x:0:0::/:/bin/sh >etc/passwd
    cp /etc/machine-id etc
    find . | cpio --quiet -o -H newc -R 0:0 >$root.cpio`,
    { env: { root, tree, build: buildOf(architecture) }, timeout: SLOW },
  );
  return `${root}.cpio`;
}

/** Boots Debian's kernel for the architecture to a shell in an initramfs, with every link down. */
export async function bootGuest(
  lab: Lab,
  architecture: Architecture,
  cards: readonly Card[],
  cmdline: string,
): Promise<Machine> {
  if (!existsSync(buildOf(architecture))) throw new Error("run these tests with 'npm run test:architectures'");
  const board = PLATFORMS[architecture];
  const unpacked = await output(join(HERE, 'unpack-guest.sh'), board.debian, board.kernelPackage, ...PACKAGES);
  const tree = String(unpacked).trim();
  const kernel = join(tree, 'boot', readdirSync(join(tree, 'boot')).find((name) => name.startsWith('vmlinu')) ?? '');
  const initrd = await makeInitramfs(lab, architecture, tree);
  const machine = await Machine.start(lab, { board, kernel, initrd, cards, cmdline: `quiet panic=-1 ${cmdline}` });
  // The channel subsystem of s390x brings its devices up in no fixed order, so the cards are named by their addresses.
  await machine.sh(
    `until [ $(ls /sys/class/net | grep -c eth) = ${cards.length} ]; do sleep 0.1; done
    for card in $(ls /sys/class/net | grep eth); do ip link set $card name found-$card; done
    nameif ${cards.map((_, index) => `eth${index} ${macOfCard(index)}`).join(' ')}`,
    SLOW,
  );
  return machine;
}
