import { type Lab, SCRATCH } from '../../support/lab.ts';
import { GuestRoot } from './guest-root.ts';
import { type Board, type Card, Machine } from './machine.ts';

export { GuestRoot, PACKAGE, SLOW } from './guest-root.ts';
export { type Card, type GuestOutcome, Machine, macOfCard } from './machine.ts';

/**
 * Boots Debian's kernel to a bare shell: no udev, no service, every link down and a writable disk. It has all network
 * modules, iproute2, ping, ethtool, wg, teamd, busybox, Node.js and our programs. `prepare` may add files first.
 */
export async function bootShell(
  lab: Lab,
  cards: readonly Card[],
  prepare?: (root: GuestRoot) => void | Promise<void>,
  board?: Board,
): Promise<Machine> {
  const root = await GuestRoot.open(lab);
  const [disk, initrd] = [`${SCRATCH}/shell.ext4`, `${SCRATCH}/shell.cpio`];
  root.write('/etc/machine-id', '0d1f6c0b8a3e4f7c9b2a5d4e6f708192\n');
  await prepare?.(root);
  await root.makeShellInitrd(initrd);
  await root.makeDisk(disk);
  const machine = await Machine.start(lab, {
    board,
    kernel: root.kernel,
    initrd,
    disk,
    cards,
    cmdline: 'quiet panic=-1',
  });
  await machine.sh('ip link set lo up');
  return machine;
}
