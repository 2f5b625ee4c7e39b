import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { type Lab, PROJECT } from '../../support/lab.ts';
import { bootShell, type Card, type GuestRoot, type Machine, SLOW } from './index.ts';
import { PC } from './machine.ts';

/** An Intel 82576 with 7 VFs. They need the ARI of a PCI Express port, of which the machine has one. */
export const IGB = 'igb,bus=slot0,romfile=';

/** Like `bootShell`, with the QEMU, the kernel and the programs of backports.sh. No driver but virtio's is loaded. */
export async function bootBackports(lab: Lab, cards: readonly Card[]): Promise<Machine> {
  const folder = (await promisify(execFile)(join(PROJECT, 'test/vm/harness/backports.sh'))).stdout.trim();
  // This QEMU runs on the libraries of the guests' root, so the machine's own Debian release does not matter.
  const libraries = ['qemu', 'root'].map((tree) => `${folder}/${tree}/usr/lib/x86_64-linux-gnu`);
  const qemu = [
    ...[`${libraries[1]}/ld-linux-x86-64.so.2`, '--library-path', libraries.join(':')],
    ...[`${folder}/qemu/usr/bin/qemu-system-x86_64`, ...PC.qemu.slice(1)],
    ...['-L', `${folder}/qemu/usr/share/qemu`, '-L', `${folder}/qemu/usr/share/seabios`],
    ...['-machine', 'q35', '-device', 'pcie-root-port,id=slot0'],
  ];
  const prepare = async (root: GuestRoot): Promise<void> => {
    await lab.must(['cp', '-a', `${folder}/guest/usr`, root.path], { timeout: SLOW });
    root.useKernelOf(`${folder}/guest`);
    await root.sh(`depmod ${root.kernelVersion}`);
  };
  return bootShell(lab, cards, prepare, { ...PC, qemu });
}
