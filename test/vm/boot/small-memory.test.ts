// The native program needs nothing around it, and hardly any memory.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Lab, OFFICE, SCRATCH } from '../../support/lab.ts';
import { GuestRoot, Machine, PACKAGE, SLOW } from '../harness/index.ts';

const EXTRA_MEMORY = 8;
const DRIVERS_LOADED = 'THE DRIVERS ARE LOADED';

/** When it ends, the kernel panics and QEMU exits. There is no /tmp, and nothing in /dev but the console. */
const INIT = `#!/bin/sh -e
for module in /modules/*; do insmod $module; done
mount -t proc proc /proc
mount -t sysfs sysfs /sys
echo ${DRIVERS_LOADED}
/nm-configure --configure-and-quit=initrd --cmdline
echo "nm-configure exited with $?"
`;

/** Writes /tmp/bare.cpio, with klibc's shell and the card's driver, and /tmp/ours.cpio, which adds the program. */
async function makeImages(root: GuestRoot): Promise<void> {
  root.write('/tmp/initrd/init', INIT, 0o755);
  await root.sh(`cd /tmp/initrd
    mkdir -p bin usr/lib modules proc sys
    ln -s usr/lib lib
    for program in sh insmod mount; do cp /usr/lib/klibc/bin/$program bin; done
    cp /usr/lib/klibc-*.so usr/lib
    order=10
    modprobe -S ${root.kernelVersion} --show-depends -a virtio_pci virtio_net |
      awk '$1 == "insmod" && !seen[$2]++ { print $2 }' |
      while read -r module; do cp $module modules/$((order += 1)).ko; done
    find . | cpio --quiet -o -H newc >../bare.cpio
    cp ${PACKAGE}/dist/native/nm-configure .
    find . | cpio --quiet -o -H newc >../ours.cpio`);
  await root.lab.sh(`mv ${root.path}/tmp/*.cpio ${SCRATCH}`);
}

test(`gets a lease with ${EXTRA_MEMORY} MiB more than the kernel needs by itself`, { timeout: SLOW }, async (t) => {
  const lab = await Lab.open();
  t.after(() => lab.close());
  const root = await GuestRoot.open(lab);
  await makeImages(root);
  await lab.lan('lan', `${OFFICE.router}/24`);
  await lab.dnsmasq('lan', `--dhcp-range=${OFFICE.address},${OFFICE.address},1h`);
  const consoleOf = async (image: string, memory: number): Promise<string> => {
    const boot = { kernel: root.kernel, initrd: `${SCRATCH}/${image}.cpio`, cards: [{ lan: 'lan' }], memory };
    // A kernel that does not fit resets the machine or panics. Both end QEMU.
    const machine = await Machine.start(lab, { ...boot, cmdline: 'quiet panic=-1 nokaslr ip=dhcp' });
    return (await machine.console.exited).output;
  };

  let [tooLittle, enough] = [64, 128];
  while (enough - tooLittle > 1) {
    const memory = (tooLittle + enough) / 2;
    if ((await consoleOf('bare', memory)).includes(DRIVERS_LOADED)) enough = memory;
    else tooLittle = memory;
  }
  assert.ok(tooLittle > 64 && enough < 128, `the kernel's own need is not between 64 and 128 MiB`);
  t.diagnostic(`the kernel boots in ${enough} MiB`);

  const output = await consoleOf('ours', enough + EXTRA_MEMORY);
  assert.match(output, new RegExp(`eth0: ${OFFICE.address}/24[\\s\\S]*nm-configure exited with 0`));
});
