// Finds the least RAM in which a small dracut image boots to an NBD root, with our module and with NetworkManager's.
import { MARKER, SERVER, Site, SMALL_DISK } from '../test/vm/boot/site.ts';
import { Machine } from '../test/vm/harness/index.ts';

const STEP = 8;
const [TOO_LITTLE, PLENTY] = [96, 216];
const PATIENCE = 120_000;
const FAILURE = /Kernel panic|Out of memory|Initramfs unpacking failed|Could not boot/;

/** NetworkManager's module cannot do without systemd. */
const IMAGES = {
  'nm-configure-no-systemd': 'nm-configure',
  'nm-configure': 'nm-configure dracut-systemd',
  NetworkManager: 'network-manager dracut-systemd',
};

/** It has only the drivers of this machine. */
const SMALL_DRACUT = `dracut --quiet --force --no-hostonly --compress zstd --drivers 'virtio_pci virtio_net nbd ext4 crc32c_generic'`;

async function boots(site: Site, initrd: string, memory: number): Promise<boolean> {
  // Without systemd, dracut 059 loses its link /dev/root once it has checked the file system on an NBD device.
  const cmdline = `quiet panic=-1 rd.skipfsck rd.shell=0 rd.emergency=poweroff ip=dhcp root=nbd:${SERVER}:root:ext4`;
  const options = { kernel: site.root.kernel, initrd, cmdline, cards: [{ lan: 'lan' }], memory };
  const { console: serial } = await Machine.start(site.lab, options);
  const outcome = new RegExp(`${MARKER}|${FAILURE.source}`);
  // A kernel with too little memory to unpack itself hangs or resets without a word.
  const [seen] = await serial.waitFor(outcome, PATIENCE).catch(() => []);
  await serial.stop();
  if (seen !== MARKER)
    console.error(
      serial.output
        .trim()
        .split('\n')
        .filter((line) => !/^\[[ .\d]+\] {2}/.test(line))
        .slice(-10)
        .join('\n'),
    );
  return seen === MARKER;
}

async function leastMemory(site: Site, initrd: string): Promise<number> {
  let [fails, works] = [TOO_LITTLE, PLENTY + STEP];
  while (works - fails > STEP) {
    const memory = fails + STEP * Math.ceil((works - fails) / STEP / 2);
    const hasBooted = await boots(site, initrd, memory);
    console.error(`${initrd} ${hasBooted ? 'boots' : 'does not boot'} in ${memory} MB`);
    if (hasBooted) works = memory;
    else fails = memory;
  }
  if (works > PLENTY) throw new Error(`${initrd} does not boot in ${PLENTY} MB`);
  return works;
}

async function main(): Promise<void> {
  const site = await Site.open();
  try {
    // dracut adds every network driver to a generic image, and teamd where it finds it, so those go first.
    await site.root.sh(`cd /lib/modules/${site.root.kernelVersion}/kernel
      rm -r $(ls -d fs/*/ | grep -vE '/(ext4|jbd2)/') drivers/net/*/ $(ls -d drivers/*/ | grep -vE '/(net|virtio|block)/')
      depmod ${site.root.kernelVersion}; rm /usr/bin/teamd`);
    await site.makeSmallRoot();
    await site.serveNbd(SMALL_DISK);
    await site.dhcp();
    for (const [name, modules] of Object.entries(IMAGES)) {
      const initrd = await site.build(
        name,
        `${SMALL_DRACUT} --modules 'base kernel-modules rootfs-block nbd ${modules}' --omit 'qemu qemu-net'`,
      );
      const bytes = Number(await site.lab.must(['stat', '-c', '%s', initrd]));
      console.log(`${name}: an image of ${(bytes / 1e6).toFixed(1)} MB boots in ${await leastMemory(site, initrd)} MB`);
    }
  } finally {
    await site.lab.close();
  }
}

void main();
