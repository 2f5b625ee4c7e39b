// The dracut module's hooks, on a stand-in for dracut's library. test/vm boots the real one.
import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, type Lab, labTest, PROJECT, RUNNER, SCRATCH } from '../support/lab.ts';

const HOOKS = `${PROJECT}/initrd/dracut`;
const OPTIONS = { writableUsr: true };

const LIBRARY = `hookdir=/run/hooks
getcmdline() { cat /etc/cmdline.d/*.conf /proc/cmdline /run/initramfs/cmdline.d/*.conf 2>/dev/null | tr '\\n' ' '; }
getarg() { getcmdline | grep -o " $1[^ ]*"; }
getargbool() { getcmdline | grep -q "$2=1"; }
source_hook() { echo "$1 $2"; }
`;

/** Gives a function that sources hooks in one shell, as dracut does. */
async function image(lab: Lab, cmdline: string) {
  await lab.privateTmp();
  lab.files.write(`${SCRATCH}/cmdline`, `${cmdline}\n`);
  lab.files.write('/usr/lib/dracut-lib.sh', LIBRARY);
  lab.files.write('/usr/sbin/netroot', '#!/bin/sh\necho "netroot $1"\n', 0o755);
  await lab.sh(`mount --bind ${SCRATCH}/cmdline /proc/cmdline
    install -D ${HOOKS}/nm-configure-start.sh /usr/lib/nm-configure/start
    ln -sf ${RUNNER} /usr/bin/nm-configure`);
  return (...hooks: string[]): Promise<string> =>
    lab.sh(`set +e; . /lib/dracut-lib.sh; ${hooks.map((hook) => `. ${HOOKS}/nm-configure-${hook}.sh`).join('; ')}`, {
      env: { netroot: 'nbft' },
    });
}

describe("dracut's hooks", CONCURRENT, () => {
  labTest(
    'announce a late interface once, call netroot on every pass, and leave an address that never expires',
    async (lab) => {
      await lab.office();
      await lab.unplug('eth0');
      const source = await image(lab, 'ip=dhcp root=LABEL=root rd.net.timeout.carrier=1');
      assert.equal(await source('need', 'online', 'online'), '');
      await lab.plug('eth0', 'lan');
      await eventually(() => lab.files.exists('/tmp/dhclient.eth0.dhcpopts'));
      assert.equal(await source('online', 'online'), 'initqueue/online eth0\nnetroot eth0\nnetroot eth0\n');
      await source('handover');
      assert.equal((await lab.addressDetails('eth0', 4))[0].valid_life_time, 0xffff_ffff);
      await eventually(async () => assert.deepEqual(await lab.strays(), []));
    },
    OPTIONS,
  );

  labTest(
    "read /run/initramfs/cmdline.d though the kernel's line has arguments for init, and leave no process",
    async (lab) => {
      await lab.office();
      const address = (host: number): string => `ip=198.51.100.${host}:::24::eth0:none`;
      const source = await image(lab, `note="a -- b" ${address(20)} -- single ${address(21)}`);
      lab.files.write('/run/initramfs/cmdline.d/late.conf', `${address(22)}\n`);
      await source('need', 'online');
      assert.deepEqual(await lab.addresses('eth0', 4), ['198.51.100.20/24', '198.51.100.22/24']);
      await eventually(async () => assert.deepEqual(await lab.strays(), []));
    },
    OPTIONS,
  );
});
