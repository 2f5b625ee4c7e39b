// Upgrades and removals, with the project's real templates on a machine in memory.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { describe, test } from 'node:test';
import { checkInstallation } from '../../../configure/inspect/check/installation.ts';
import { install, uninstall } from '../../../configure/install.ts';
import {
  DRACUT,
  DRACUT_MODULE,
  INTEGRATION_NAMES,
  INTEGRATIONS,
  UNITS,
} from '../../../configure/integration/catalog.ts';
import { referencesOf } from '../../../configure/integration/copies.ts';
import { DRACUT_SWITCH, filesNamingModule } from '../../../configure/integration/dracut.ts';
import { formatDiagnostic } from '../../../src/base/diagnostic.ts';
import { MemoryFiles } from '../../support/memory-files.ts';
import { PROJECT } from '../../support/project.ts';

const HOME = '/usr/lib/nm-configure';
const WANTS = '/etc/systemd/system/multi-user.target.wants';

const TEMPLATES = Object.fromEntries(
  ['initrd', 'packaging/systemd', 'packaging/dbus']
    .flatMap((part) => readdirSync(`${PROJECT}/${part}`, { recursive: true }).map((name) => `${part}/${name}`))
    .filter((path) => statSync(`${PROJECT}/${path}`).isFile())
    .map((path) => [`${HOME}/${path}`, readFileSync(`${PROJECT}/${path}`, 'utf8')]),
);

/** What release 0.1.0 of the Debian package installed. */
const released = (node = '/usr/bin/node') =>
  Object.fromEntries(
    INTEGRATIONS.map(({ mainFile }) => [
      mainFile,
      readFileSync(`${PROJECT}/test/fixtures/format-1/installed/${basename(mainFile)}`, 'utf8').replaceAll(
        '/usr/bin/node',
        node,
      ),
    ]),
  );

function machine(extra = {}, native = ['nm-configure', 'nm-daemon']) {
  const programs = ['nm-configure', 'nm-daemon', ...native.map((name) => `native/${name}`)];
  const files = new MemoryFiles({
    ...TEMPLATES,
    ...Object.fromEntries(programs.map((name) => [`${HOME}/dist/${name}`, 'program'])),
    '/usr/bin/node': 'ELF',
    ...extra,
  });
  const lines = [];
  return { files, lines, print: (line) => lines.push(line), program: `${HOME}/dist/native/nm-configure` };
}

const nodesOf = ({ files }) => INTEGRATIONS.map((integration) => referencesOf(files, integration, '').node);
const findings = ({ files }) => checkInstallation(files).map(formatDiagnostic);
const enabled = (name) => ({ [`${WANTS}/${name}.service`]: { link: `/lib/systemd/system/${name}.service` } });
const present = (name) => ({ [`${UNITS}/${name}.service`]: '[Unit]\n' });

describe('with the native program', () => {
  test('nothing that is installed names a Node.js', async () => {
    const context = machine();
    await install(INTEGRATION_NAMES, context);
    assert.deepEqual(nodesOf(context), Array(4).fill(undefined));
    for (const path of context.files.changes)
      assert.doesNotMatch(context.files.readText(path), /@NODE@|@PACKAGE@|=""\s+"/);
    assert.match(context.files.readText(`${UNITS}/nm-configure.service`), /^ExecStart="[^"]+\/native\/nm-configure" /m);
    assert.deepEqual(findings(context), []);
  });

  test('the daemon asks for its own package', async () => {
    await assert.rejects(install(['daemon'], machine({}, ['nm-configure'])), /install the package nm-configure-daemon/);
  });
});

describe('an upgrade', () => {
  test('check notices the old copies, and a refresh moves them to the native program', async () => {
    const context = machine({ ...released(), [`${DRACUT_MODULE}/dropped.sh`]: '' });
    assert.match(findings(context)[0], /09nm-configure.*: this copy .*; run 'nm-configure install --refresh'/);
    await install(['--refresh'], context);
    assert.deepEqual(nodesOf(context), Array(4).fill(undefined));
    assert.equal(context.files.stat(`${DRACUT_MODULE}/dropped.sh`), undefined);
    assert.deepEqual(findings(context), []);
  });

  test("without the daemon's package, the daemon stays on Node.js", async () => {
    const context = machine(released(), ['nm-configure']);
    await install(['--refresh'], context);
    assert.deepEqual(nodesOf(context), [undefined, undefined, undefined, '/usr/bin/node']);
  });

  test('a chosen Node.js stays while it exists', async () => {
    const context = machine({ ...released('/opt/node'), '/opt/node': 'ELF' });
    await install(['service', '--node=/usr/bin/node'], context);
    await install(['--refresh'], context);
    assert.deepEqual(nodesOf(context), ['/opt/node', '/opt/node', '/usr/bin/node', '/opt/node']);
    context.files.remove('/opt/node');
    assert.match(findings(context)[0], /refers to \/opt\/node, which is gone/);
    await install(['--refresh'], context);
    assert.deepEqual(nodesOf(context), [undefined, undefined, '/usr/bin/node', undefined]);
  });

  test('installs nothing new, and leaves what came from another copy of the package', async () => {
    const { mainFile } = DRACUT;
    const context = machine({ [mainFile]: released()[mainFile].replace(HOME, '/opt/other') });
    await install(['--refresh'], context);
    await uninstall(['--own', ...INTEGRATION_NAMES], context);
    assert.deepEqual(context.files.changes, []);
  });
});

describe("dracut's configuration", () => {
  test('--enable names the module, and uninstall leaves nothing', async () => {
    const context = machine();
    await install(['dracut', '--enable', '--add', 'nfs iscsi'], context);
    assert.match(context.files.readText(DRACUT_SWITCH), /add_dracutmodules\+=" nm-configure nfs iscsi "/);
    assert.equal(context.lines.at(-1), 'next: dracut --force');
    await uninstall(['dracut'], context);
    assert.deepEqual([context.files.list('/etc/dracut.conf.d'), context.files.stat(DRACUT_MODULE)], [[], undefined]);
  });

  test("an empty module stays for as long as the administrator's file names it", async () => {
    const context = machine({ '/etc/dracut.conf.d/site.conf': 'add_dracutmodules+=" nm-configure "\n' });
    await install(['dracut'], context);
    await uninstall(['dracut'], context);
    assert.deepEqual(context.files.list(DRACUT_MODULE), ['module-setup.sh']);
    assert.match(context.lines.join('\n'), /still named in \/etc\/dracut\.conf\.d\/site\.conf/);
    assert.match(findings(context)[0], /this module is empty/);
    context.files.remove('/etc/dracut.conf.d/site.conf');
    await uninstall(['dracut'], context);
    assert.equal(context.files.stat(DRACUT_MODULE), undefined);
  });

  for (const [text, isNamed] of [
    ["force_add_dracutmodules+=' nfs \\\n nm-configure '", true],
    ['dracutmodules=nm-configure', true],
    ['# add_dracutmodules+=" nm-configure "', false],
    ['omit_dracutmodules+=" nm-configure "', false],
    ['NM_CONFIGURE_NODE=/opt/nm-configure/node', false],
  ]) {
    test(`${JSON.stringify(text)} ${isNamed ? 'names' : 'does not name'} the module`, () => {
      assert.equal(filesNamingModule(new MemoryFiles({ '/etc/dracut.conf': text }), '').length, Number(isNamed));
    });
  }
});

describe('removing the enabled unit', () => {
  const ifupdown = (name) => ({
    ...present('networking'),
    ...enabled('networking'),
    '/etc/network/interfaces': `auto ${name}\niface ${name} inet dhcp\n`,
  });
  for (const [name, seeds, command] of [
    ['NetworkManager is disabled', present('NetworkManager'), 'systemctl enable NetworkManager.service'],
    [
      'NetworkManager is masked',
      { ...present('NetworkManager'), '/etc/systemd/system/NetworkManager.service': { link: '/dev/null' } },
      'systemctl unmask NetworkManager.service && systemctl enable NetworkManager.service',
    ],
    [
      'ifupdown has only the loopback',
      { ...ifupdown('lo'), '/etc/debian_version': '12' },
      'apt install network-manager && systemctl enable NetworkManager.service',
    ],
    ['NetworkManager is enabled', { ...present('NetworkManager'), ...enabled('NetworkManager') }, undefined],
    ['ifupdown has a NIC', ifupdown('eth0'), undefined],
  ]) {
    test(`${command ? 'warns' : 'does not warn'} where ${name}`, async () => {
      const context = machine({ ...seeds, ...enabled('nm-configure') });
      await install(['service'], context);
      await uninstall(['service'], context);
      assert.equal(context.lines.find((line) => line.startsWith('    '))?.trim(), command);
    });
  }
});
