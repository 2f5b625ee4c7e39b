// Runs the manual's examples, taking each command and file from the page itself.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { describe } from 'node:test';
import { CONCURRENT, eventually, type Lab, labTest, PROJECT, RUNNER, SCRATCH } from '../support/lab.ts';
import { codeBlocksOf, readPage, sectionOf } from '../support/markdown.ts';
import { DIST } from '../support/project.ts';
import { CONFIGURATION, serve, uplink } from './dbus/setup.ts';

const LEASED = '198.51.100.50/24';
const STATIC = '198.51.100.20/24';
const FOREVER = 0xffff_ffff;
const ON_PATH = { PATH: `${DIST}:${process.env.PATH}` };

const recipe = (heading: string): string => sectionOf('docs/recipes.md', heading);

/** The inline code of `text` that starts with `start`. There has to be some. */
function quoted(text: string, start: string): string[] {
  const found = Array.from(text.matchAll(/`([^`\n]+)`/g), ([, code]) => code).filter((code) => code.startsWith(start));
  assert.notDeepEqual(found, [], `the page has no \`${start}…\``);
  return found;
}

const runScript = (lab: Lab, script: string, env = {}): Promise<string> =>
  lab.must(['sh', '-ec', script], { env: { ...ON_PATH, ...env } });

/** What `systemctl start nm-configure` runs. */
function startService(lab: Lab): Promise<string> {
  const unit = readFileSync(`${PROJECT}/packaging/systemd/nm-configure.service`, 'utf8');
  return lab.must([RUNNER, ...unit.match(/^ExecStart=.*" (--.*)$/m)[1].split(' ')]);
}

describe('docs/recipes.md', CONCURRENT, () => {
  labTest('a profile is tried and confirmed, and then gives its kernel arguments', async (lab) => {
    await lab.office();
    lab.profile(
      'uplink',
      codeBlocksOf(recipe('A server with no daemon')).find((block) => block.includes('id=uplink')),
    );
    const [tryIt, confirm] = codeBlocksOf(recipe('Changing a server from afar'));
    const trial = await lab.spawn(['sh', '-c', tryIt], { env: ON_PATH });
    await trial.waitFor(/press Enter/);
    await runScript(lab, confirm);
    assert.equal((await trial.exited).status, 0);
    assert.deepEqual(await lab.addresses('eth0', 4), [STATIC]);
    const [ask] = codeBlocksOf(recipe('Arguments for a machine that is already configured'));
    assert.match(await runScript(lab, ask), /^ip=198\.51\.100\.20::198\.51\.100\.1:.* nameserver=198\.51\.100\.53 /);
  });

  labTest('a NIC is named by its MAC address', async (lab) => {
    await lab.office();
    const [cmdline] = quoted(recipe("Finding a NIC's name"), 'ifname=');
    assert.equal((await lab.boot(cmdline)).status, 0);
    assert.deepEqual(await lab.addresses('boot0', 4), [LEASED]);
  });

  for (const cmdline of quoted(recipe('NFS root'), 'ip=')) {
    labTest(`an NFS root gets an address that does not expire: ${cmdline}`, async (lab) => {
      await lab.office();
      assert.equal((await lab.boot(cmdline)).status, 0);
      const [{ local, valid_life_time: lifetime }] = await lab.addressDetails('eth0', 4);
      assert.deepEqual([local, lifetime], ['198.51.100.50', FOREVER]);
    });
  }

  labTest('the DHCP server names the NFS root', async (lab) => {
    const [[cmdline], [rootPath]] = [quoted(recipe('NFS root'), 'root=dhcp'), quoted(recipe('NFS root'), 'nfs:')];
    await lab.office(`--dhcp-option=17,${rootPath}`);
    assert.equal((await lab.boot(`ip=dhcp ${cmdline}`)).status, 0);
    assert.ok((await lab.deviceState('eth0')).includes(`root-path=${rootPath}\n`));
  });

  // The lab's kernel may have no bonding module, so test/vm boots such a root and this only plans it.
  labTest('the arguments for iSCSI over a bond pass the check, and plan a VLAN on a bond', async (lab) => {
    await lab.nic('eth0');
    await lab.nic('eth1');
    const cmdline = codeBlocksOf(recipe('iSCSI over a bond'))[1].trim().replaceAll('\n', ' ');
    const [tryOut] = codeBlocksOf(readPage('docs/recipes.md'));
    const output = await runScript(lab, tryOut.replaceAll('…', cmdline));
    assert.match(output, /no problems/);
    assert.match(output, /^bond0\.7: vlan.*add address 198\.51\.100\.20\/24/ms);
    assert.match(output, /^eth1: .*bond0/ms);
  });

  labTest('what was configured for unlocking a disk is gone after the hand-over', async (lab) => {
    await lab.office();
    const section = recipe('Unlocking a disk over SSH');
    const cmdline = `${quoted(section, 'ip=')[0]} ${quoted(section, 'rd.neednet')[0]}`;
    assert.equal((await lab.boot(cmdline)).status, 0);
    assert.deepEqual(await lab.addresses('eth0', 4), [LEASED]);
    await lab.must([RUNNER, 'handover']);
    assert.deepEqual(await lab.addresses('eth0', 4), []);
  });

  labTest('a server with no daemon gets its static address, and keeps no process', async (lab) => {
    await lab.office();
    await lab.nic('eth1', 'lan');
    const [makeFile, profile, configuration] = codeBlocksOf(recipe('A server with no daemon'));
    await runScript(lab, makeFile);
    await lab.must(['tee', makeFile.trim().split(' ').at(-1)], { input: profile });
    lab.files.write(CONFIGURATION, configuration);
    assert.match(await runScript(lab, 'nm-configure check'), /no problems/);
    await startService(lab);
    assert.deepEqual([await lab.addresses('eth0'), await lab.addresses('eth1', 4)], [[STATIC], []]);
    assert.equal((await lab.routes(4, 'default'))[0].gateway, '198.51.100.1');
    assert.match(lab.files.read('/etc/resolv.conf'), /^nameserver 198\.51\.100\.53$/m);
    assert.deepEqual(lab.strays(), []);
  });

  labTest("every 'nm-configure install' command of the manual installs files", async (lab) => {
    const pages = ['recipes', 'initrd', 'daemon', 'dbus', 'migration'].map((name) => readPage(`docs/${name}.md`));
    const found = pages.join('\n').match(/(?<=^ *|`)nm-configure install [a-z][a-z -]*[a-z]/gm);
    const commands = [...new Set(found)];
    assert.ok(commands.length >= 6, commands.join('\n'));
    for (const [at, command] of commands.entries()) {
      const DESTDIR = `${SCRATCH}/root${at}`;
      await runScript(lab, command, { DESTDIR });
      assert.notEqual(await lab.must(['find', DESTDIR, '-type', 'f']), '', command);
    }
  });
});

describe('the examples of other pages', CONCURRENT, () => {
  labTest('troubleshooting.md: a mistyped name is diagnosed and corrected from the shell', async (lab) => {
    await lab.office();
    assert.equal((await lab.boot('ip=eht0:dhcp rd.net.timeout.iflink=1')).status, 1);
    const [status, , retry] = codeBlocksOf(readPage('docs/troubleshooting.md'))[0].split('\n');
    assert.match((await lab.run(['sh', '-c', status], { env: ON_PATH })).stdout, /eht0.*no such device/s);
    lab.files.write('/etc/initrd-release', '');
    await runScript(lab, retry);
    assert.deepEqual(await lab.addresses('eth0', 4), [LEASED]);
  });

  labTest("daemon.md: allowed-connections replaces the initrd's profile with a stored one", async (lab) => {
    await lab.office();
    assert.equal((await lab.boot('ip=eth0:dhcp')).status, 0);
    lab.profile('uplink', uplink(STATIC));
    lab.files.write(CONFIGURATION, codeBlocksOf(sectionOf('docs/daemon.md', 'Taking over'))[0]);
    await lab.daemon();
    await eventually(async () => assert.deepEqual(await lab.addresses('eth0', 4), [STATIC]));
  });

  labTest("migration.md: ifupdown's file is imported, and the service applies the result", async (lab) => {
    await lab.office();
    lab.files.write('/etc/network/interfaces', `auto eth0\niface eth0 inet static\n  address ${STATIC}\n`);
    const [importing, switching] = codeBlocksOf(sectionOf('docs/migration.md', 'From ifupdown'));
    await runScript(lab, importing);
    // The other lines of the switch-over need systemd.
    await runScript(lab, switching.match(/^(nm-configure check|mv .*)$/gm).join('\n'));
    await startService(lab);
    assert.deepEqual(await lab.addresses('eth0', 4), [STATIC]);
  });

  labTest('dispatcher.md: the script logs the address and the profile', async (lab) => {
    await lab.office();
    lab.profile('uplink', uplink(STATIC));
    const [script] = codeBlocksOf(readPage('docs/dispatcher.md'));
    // The lab has no syslog, so a function takes the place of logger.
    const withLogger = script.replace('\n', '\nlogger() { echo "$@" >/run/logged; }\n');
    lab.files.write(script.match(/^# (\/.*)$/m)[1], withLogger, 0o755);
    await startService(lab);
    const expected = `eth0 has ${STATIC} 0.0.0.0 from the profile uplink\n`;
    await eventually(() => assert.equal(lab.files.read('/run/logged'), expected));
  });

  labTest(
    'dbus.md: nmcli adds a profile, and a change to it is made under a checkpoint',
    async (lab) => {
      const { client } = await serve(lab);
      const [first] = codeBlocksOf(readPage('docs/dbus.md'));
      await runScript(lab, first.replace(/^nm-configure install .*\n/, ''));
      await eventually(async () => assert.deepEqual(await lab.addresses('eth0', 4), [STATIC]));
      await runScript(lab, codeBlocksOf(sectionOf('docs/dbus.md', 'Checkpoints'))[0]);
      assert.deepEqual(await lab.addresses('eth0', 4), ['203.0.113.20/24']);
      assert.deepEqual(await client.get('', 'Checkpoints'), []);
    },
    { packages: ['network-manager', 'systemd'] },
  );
});
