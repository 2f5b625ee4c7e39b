import type { Architecture } from '../../src/platform/system.ts';
import { type Board, PC } from '../vm/harness/machine.ts';

export interface Platform extends Board {
  /** What `uname -m` prints. */
  readonly machine: string;
  readonly debian: string;
  readonly kernelPackage: string;
}

/** Only the PC has a second serial port, so on the others the agent has a virtio port. */
const virtio = (bus: 'pci' | 'ccw'): Pick<Board, 'nic' | 'agentPort'> => ({
  nic: bus === 'pci' ? 'virtio-net-pci,romfile=' : 'virtio-net-ccw',
  agentPort: ['-device', `virtio-serial-${bus}`, '-device', 'virtserialport,chardev=agent'],
});

export const PLATFORMS: Readonly<Record<Architecture, Platform>> = {
  x64: {
    machine: 'x86_64',
    debian: 'amd64',
    kernelPackage: 'linux-image-amd64',
    ...PC,
  },
  arm64: {
    machine: 'aarch64',
    debian: 'arm64',
    kernelPackage: 'linux-image-arm64',
    qemu: ['qemu-system-aarch64', '-machine', 'virt', '-cpu', 'cortex-a57'],
    console: 'ttyAMA0',
    ...virtio('pci'),
  },
  ppc64le: {
    machine: 'ppc64le',
    debian: 'ppc64el',
    kernelPackage: 'linux-image-powerpc64le',
    // QEMU's own small Open Firmware starts the kernel far sooner than SLOF does.
    qemu: ['qemu-system-ppc64', '-machine', 'pseries,x-vof=on', '-cpu', 'power8'],
    console: 'hvc0',
    ...virtio('pci'),
  },
  s390x: {
    machine: 's390x',
    debian: 's390x',
    kernelPackage: 'linux-image-s390x',
    qemu: ['qemu-system-s390x', '-machine', 's390-ccw-virtio'],
    console: 'ttysclp0',
    ...virtio('ccw'),
  },
};
