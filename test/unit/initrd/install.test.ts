import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { install, uninstall } from '../../../configure/install.ts';
import { UsageError } from '../../../src/base/errors.ts';
import { MemoryFiles } from '../../support/memory-files.ts';

const MODULE = '/usr/lib/dracut/modules.d/09nm-configure';
const UNIT = '/usr/lib/systemd/system/nm-configure.service';
const POLICY = '/usr/share/dbus-1/system.d/org.example.conf';

function machine({ home = '/opt/my tools', destdir = undefined, extra = {} } = {}) {
  const files = new MemoryFiles({
    '/usr/bin/node': 'ELF',
    '/usr/local/bin/nm-configure': { link: `${home}/dist/nm-configure` },
    [`${home}/dist/nm-configure`]: '',
    [`${home}/dist/nm-daemon`]: '',
    [`${home}/initrd/dracut/module-setup.sh`]: '#!/bin/bash\n# nm-configure\n"@PACKAGE@" "@NODE@"\n',
    [`${home}/initrd/initramfs-tools/scripts/init-bottom/nm-configure`]: '#!/bin/sh\nnm-configure handover\n',
    [`${home}/packaging/systemd/nm-configure.service`]: 'ExecStart="@NODE@" "@PACKAGE@/dist/nm-configure"\n',
    [`${home}/packaging/systemd/nm-configure-daemon.service`]: '# nm-configure\n',
    [`${home}/packaging/dbus/org.example.conf`]: '<!-- nm-configure -->\n',
    ...extra,
  });
  const lines = [];
  const print = (line) => lines.push(line);
  return { files, lines, print, destdir, program: '/usr/local/bin/nm-configure', node: '/usr/bin/node' };
}

const refusal = (pattern) => (error) => error instanceof UsageError && pattern.test(error.message);

describe('install', () => {
  test('copies only what is named, with the paths filled in and scripts executable', async () => {
    const context = machine();
    await install(['dracut', 'service'], context);
    const { files, lines } = context;
    assert.deepEqual(files.changes, [`${MODULE}/module-setup.sh`, UNIT]);
    assert.match(files.readText(`${MODULE}/module-setup.sh`), /^"\/opt\/my tools" "\/usr\/bin\/node"$/m);
    assert.deepEqual(
      files.changes.map((path) => files.stat(path).mode),
      [0o755, 0o644],
    );
    assert.ok(lines.includes('next: dracut --force --add nm-configure'));
  });

  test('a package staged under DESTDIR is named by its final path', async () => {
    const context = machine({ home: '/stage/usr/lib/nm-configure', destdir: '/stage/' });
    await install(['service', 'initramfs-tools', '--node', '/opt/node'], context);
    assert.deepEqual(context.files.changes, [
      `/stage${UNIT}`,
      '/stage/usr/share/initramfs-tools/scripts/init-bottom/nm-configure',
    ]);
    assert.equal(
      context.files.readText(`/stage${UNIT}`),
      'ExecStart="/opt/node" "/usr/lib/nm-configure/dist/nm-configure"\n# This Node.js was chosen with `nm-configure install --node`.\n',
    );
  });

  for (const [name, args, setting, message] of [
    ['a misspelt name', ['service', 'dracutt'], {}, /did you mean dracut\?/],
    ['a name that objects have', ['constructor'], {}, /name any of dracut, /],
    ['no name', [], {}, /name what to install/],
    ['--enable for a unit', ['service', '--enable'], {}, /enable a unit with systemctl/],
    ['--add alone', ['dracut', '--add=nfs'], {}, /--add needs --enable/],
    ['shell code as a module', ['dracut', '--enable', '--add=$(id)'], {}, /'\$\(id\)' is not a module's name/],
    ['a missing Node.js', ['dracut', '--node=/no/node'], {}, /\/no\/node is not a file/],
    ['a relative Node.js', ['dracut', '--node=node'], {}, /absolute path/],
    ['a path that a shell would expand', ['dracut'], { home: '/opt/$(id)' }, /cannot refer to \/opt\/\$\(id\)/],
    ["another program's file", ['daemon'], { extra: { [POLICY]: 'theirs' } }, /belongs to another program/],
  ]) {
    test(`refuses ${name}, and writes nothing`, async () => {
      const context = machine(setting);
      await assert.rejects(install(args, context), refusal(message));
      assert.deepEqual(context.files.changes, []);
    });
  }

  test('a bundle on its own says what it lacks', async () => {
    const context = { ...machine(), program: '/root/bin/nm-configure' };
    await assert.rejects(install(['dracut'], context), refusal(/\/root lacks the files for dracut/));
  });
});

describe('uninstall', () => {
  test("removes our files, the module's folder and the links that enabled the unit", async () => {
    const wants = '/etc/systemd/system/multi-user.target.wants';
    const context = machine({
      extra: {
        [`${wants}/nm-configure.service`]: { link: '/lib/systemd/system/nm-configure.service' },
        [`${wants}/ssh.service`]: { link: '/lib/systemd/system/ssh.service' },
      },
    });
    await install(['dracut', 'service', 'daemon'], context);
    await uninstall(['dracut', 'service'], context);
    const { files } = context;
    assert.deepEqual(files.list('/usr/lib/dracut/modules.d'), []);
    assert.deepEqual(files.list('/usr/lib/systemd/system'), ['nm-configure-daemon.service']);
    assert.deepEqual(files.list(wants), ['ssh.service']);
  });

  test("leaves another program's file of the same name", async () => {
    const context = machine({ extra: { [POLICY]: 'theirs' } });
    await uninstall(['daemon'], context);
    assert.equal(context.files.readText(POLICY), 'theirs');
    assert.deepEqual(context.lines, ['nothing to remove']);
  });
});
