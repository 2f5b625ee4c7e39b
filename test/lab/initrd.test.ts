import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, type Lab, labTest, OFFICE, PROJECT, RUNNER, SCRATCH } from '../support/lab.ts';
import { DIST } from '../support/project.ts';

const BUNDLE = `${PROJECT}/dist/nm-configure`;
const FUNCTIONS = `${PROJECT}/initrd/initramfs-tools/scripts/nm-configure-functions`;

/** Runs a script as initramfs-tools would, with these kernel arguments and exported settings. */
function inInitramfs(lab: Lab, cmdline: string, script: string, env = {}) {
  lab.files.write(`${SCRATCH}/cmdline`, `${cmdline}\n`);
  const prelude = `mount --bind ${SCRATCH}/cmdline /proc/cmdline; PATH=${DIST}:$PATH; . "${FUNCTIONS}"`;
  return lab.run(['unshare', '--mount', 'sh', '-c', `${prelude}\n${script}`], { env });
}

describe("initramfs-tools' configure_networking", CONCURRENT, () => {
  labTest("turns initramfs-tools' own settings into arguments", async (lab) => {
    const fixed = '198.51.100.20::198.51.100.1:255.255.255.0';
    for (const [cmdline, env, expected] of [
      ['quiet', {}, 'quiet'],
      ['a="b c" *', {}, 'a="b c" *'],
      ['ro', { IP: `${fixed}::eth0:off` }, `ip=${fixed}::eth0:off ro`],
      ['ro', { DEVICE: 'eth1' }, 'ip=eth1:dhcp ro'],
      ['ip=dhcp', { IP: 'dhcp', DEVICE: 'eth1' }, 'ip=eth1:dhcp'],
      ['ip=dhcp', { IP: 'dhcp', DEVICE: 'eth1', BOOTIF: '01-02-00-00-00-01-01' }, 'ip=dhcp'],
      [`ip=${fixed}`, { DEVICE: 'eth1' }, `ip=${fixed}::eth1`],
      ['ip=::::host::dhcp', { DEVICE: 'eth1' }, 'ip=::::host:eth1:dhcp'],
      ['ip=[2001:db8::2]::[fe80::1]:64:::none', { DEVICE: 'eth1' }, 'ip=[2001:db8::2]::[fe80::1]:64::eth1:none'],
      ['ip=[02:00:5e:10:00:07]:dhcp', { DEVICE: 'eth1' }, 'ip=[02:00:5e:10:00:07]:dhcp'],
      ['ip=dhcp6', { DEVICE: 'eth1' }, 'ip=eth1:dhcp6'],
      ['ip=dhcp6', {}, 'ip=dhcp6'],
      ['ip=eth1', { DEVICE: 'eth0' }, 'ip=eth1:dhcp'],
      ['ip=dchp', {}, 'ip=dchp'],
      [`ip=${fixed}:host::off`, { DEVICE: 'eth1' }, `ip=${fixed}:host:eth1:off`],
      [`ip=${fixed}::eth0`, { DEVICE: 'eth1' }, `ip=${fixed}::eth0`],
      ['ip=eth0:dhcp6', { DEVICE: 'eth1' }, 'ip=eth0:dhcp6'],
      ['ro', { BOOT: 'nfs', NFSROOT: '198.51.100.1:/r' }, 'root=/dev/nfs nfsroot=198.51.100.1:/r rd.net.root=1 ro'],
      ['nbddev=/dev/nbd0', {}, 'rd.net.root=1 nbddev=/dev/nbd0'],
      ['fetch=http://198.51.100.1/a', { BOOT: 'live' }, 'rd.net.root=1 fetch=http://198.51.100.1/a'],
      ['url=http://198.51.100.1/a', { BOOT: 'local' }, 'url=http://198.51.100.1/a'],
    ] as const) {
      const { output } = await inInitramfs(lab, cmdline, 'nm_configure_cmdline', env);
      assert.equal(output, `rd.neednet=1 ${expected} `);
    }
  });

  labTest('gives two callers at once the variables of the interface with the root path, as text', async (lab) => {
    const path = "/srv/$(touch /run/ran)'; touch /run/ran; '";
    await lab.office(`--dhcp-option=option:root-path,${path}`);
    await lab.nic('a0', 'lan');
    const ask = 'configure_networking; echo "$DEVICE $IPV4ADDR $ROOTSERVER $ROOTPATH"';
    const { stdout } = await inInitramfs(lab, 'ip=203.0.113.5:::24::a0:none ip=eth0:dhcp', `(${ask}) & ${ask}; wait`);
    assert.equal(stdout, `eth0 ${OFFICE.address} ${OFFICE.router} ${path}\n`.repeat(2));
    assert.equal(lab.files.exists('/run/ran'), false);
  });

  labTest("an iSCSI root in open-iscsi's spelling is never flushed, and its address never expires", async (lab) => {
    await lab.office();
    await inInitramfs(lab, `iscsi_target_ip=${OFFICE.router} root=LABEL=root`, 'configure_networking');
    assert.equal((await lab.configure(['flush'])).status, 2);
    assert.equal((await lab.addressDetails('eth0', 4))[0].valid_life_time, 0xffff_ffff);
  });

  labTest(
    'without a network it fails after rd.retry, and opens a shell for NFS, after which it tries again',
    async (lab) => {
      await lab.lan('lan', `${OFFICE.router}/24`);
      const cmdline = 'ip=198.51.100.20:::24::eth0:none rd.net.timeout.iflink=1 rd.retry=0';
      const failed = await inInitramfs(lab, cmdline, 'configure_networking');
      assert.equal(failed.status, 1);
      assert.match(failed.stderr, /eth0/);

      const panic = 'panic() { echo "$1"; ip link add eth0 type veth peer far; ip link set far up; }';
      const script = `${panic}; configure_networking; echo $IPV4ADDR`;
      const { stdout } = await inInitramfs(lab, cmdline, script, { BOOT: 'nfs' });
      assert.match(stdout, /no network, so no root file system.*\n198\.51\.100\.20\n$/s);
    },
  );
});

describe('the package', CONCURRENT, () => {
  labTest('installs every integration under DESTDIR with no placeholder left, and removes it', async (lab) => {
    const all = ['dracut', 'initramfs-tools', 'service', 'daemon'];
    const options = { env: { DESTDIR: 'stage' }, cwd: SCRATCH };
    const staged = `${SCRATCH}/stage/usr`;
    await lab.must([RUNNER, 'install', `--node=${process.execPath}`, ...all], options);
    assert.equal(lab.files.mode(`${staged}/share/initramfs-tools/hooks/nm-configure`), 0o755);
    assert.ok(lab.files.read(`${staged}/lib/systemd/system/nm-configure.service`).includes(`"${BUNDLE}"`));
    assert.equal((await lab.run(['grep', '-rE', '@[A-Z]+@', staged])).status, 1);

    await lab.must([RUNNER, 'uninstall', ...all], options);
    assert.equal(await lab.must(['find', staged, '-type', 'f', '-o', '-name', '*nm-configure*']), '');
  });

  labTest('a trimmed Node.js has lost its other languages, and still runs the runner', async (lab) => {
    const node = `${SCRATCH}/node`;
    await lab.must(['cp', process.execPath, node]);
    await lab.must([process.execPath, 'initrd/trim-node.mjs', node]);
    const month = 'new Date(0).toLocaleString("de", { month: "long", timeZone: "UTC" })';
    const hasOwnIcu = process.config.variables.icu_path !== undefined && !process.config.variables.node_shared;
    assert.equal((await lab.run([node, '-p', month])).stdout === 'Januar\n', !hasOwnIcu);

    await lab.office();
    const env = { LANG: 'tr_TR.UTF-8', TZ: 'Europe/Istanbul' };
    await lab.must([node, BUNDLE, '--configure-and-quit=initrd', '--cmdline=ip=dhcp rd.debug'], { env });
    assert.match(await lab.must([node, BUNDLE, 'status'], { env }), /198\.51\.100\.50/);
  });
});
