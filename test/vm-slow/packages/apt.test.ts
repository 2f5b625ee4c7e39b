// Upgrading from release 0.1.0 with apt, which also decides what else is installed and removed.
import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { version } from '../../../package.json';
import { eventually, OFFICE } from '../../support/lab.ts';
import { type GuestRoot, SLOW } from '../../vm/harness/index.ts';
import { DAEMON_DEB, download, FIRST_DEB, inDebian, installKernel, MAIN_DEB, programIn, startOf } from './debian.ts';

const UNITS = ['nm-configure', 'nm-configure-daemon', 'nm-configure-wait-online'];
const PROFILE = '[connection]\nid=office\ntype=ethernet\ninterface-name=eth0\n[ipv6]\nmethod=disabled\n';

const apt = (root: GuestRoot, command: string): Promise<string> =>
  root.sh(`DEBIAN_FRONTEND=noninteractive apt --yes ${command} 2>&1`);

const installed = async (root: GuestRoot): Promise<string[]> =>
  (await root.sh("dpkg --list | awk '/^ii +(nm-configure|nodejs)/ { print $2 }'")).split('\n').filter(Boolean);

/** Adds packages to the only repository that the root's apt knows. */
async function publish(root: GuestRoot, ...debs: string[]): Promise<void> {
  await root.sh(`cd /srv/repository; cp ${debs.join(' ')} .
    for deb in *.deb; do
      dpkg-deb --field $deb
      printf 'Filename: ./%s\\nSize: %s\\nSHA256: %s\\n\\n' $deb $(stat -c %s $deb) $(sha256sum $deb | cut -c-64)
    done >Packages
    rm -rf /var/lib/apt/lists/*; apt-get update`);
}

/** Debian 12's Node.js is too old for release 0.1.0, so there a package of this one stands for another vendor's. */
async function provideNode(root: GuestRoot): Promise<void> {
  const env = { root: root.path, node: process.execPath };
  if (Number.parseInt(await root.sh('cat /etc/debian_version'), 10) > 12) {
    await root.lab.sh('cp "$debs"/* $root/srv/repository', { env: { ...env, debs: await download(['nodejs']) } });
    return;
  }
  const control = `Package: nodejs\nVersion: ${process.versions.node}\nArchitecture: amd64\nDescription: Node.js\n`;
  root.write('/srv/nodejs/DEBIAN/control', control);
  await root.lab.sh('install -D "$node" $root/srv/nodejs/usr/bin/node', { env, timeout: SLOW });
  await root.sh('dpkg-deb -Znone --build /srv/nodejs /srv/repository; rm -r /srv/nodejs');
}

/** A machine that uses all of release 0.1.0. apt has installed Node.js only because that needs it. */
async function useFirstRelease(root: GuestRoot): Promise<void> {
  root.write('/etc/apt/sources.list', 'deb [trusted=yes] file:/srv/repository ./\n');
  root.write('/etc/dracut.conf.d/nm-configure.conf', 'add_dracutmodules+=" nm-configure "\n');
  root.write('/etc/NetworkManager/system-connections/office.nmconnection', PROFILE, 0o600);
  await root.lab.office();
  await root.sh('mkdir /srv/repository');
  await provideNode(root);
  await publish(root, FIRST_DEB);
  await apt(root, 'install nm-configure');
  await root.sh(`nm-configure install dracut service daemon; systemctl enable ${UNITS.join(' ')}`);
}

async function assertUnitsWork(root: GuestRoot): Promise<void> {
  for (const unit of UNITS) {
    assert.equal(await root.sh(`systemctl is-enabled ${unit}`), 'enabled\n');
    assert.match(await root.sh(`${await startOf(root, unit)} --version`), new RegExp(version));
  }
  await root.sh('nm-configure-daemon --version; nm-configure-online --version');
  assert.match(await root.sh('nm-configure check'), /no problems/);
}

/** Runs the daemon as its unit would, until it has finished starting. */
async function startDaemon(root: GuestRoot) {
  const daemon = await root.lab.spawn(root.command(`exec ${await startOf(root, 'nm-configure-daemon')}`));
  await daemon.waitFor(/start-?up is complete/, SLOW);
  return daemon;
}

describe('apt, from release 0.1.0', () => {
  inDebian('an upgrade adds the package of the daemon, which takes over the address', ['dracut'], async (root) => {
    const { lab } = root;
    await useFirstRelease(root);
    const old = await startDaemon(root);
    await eventually(async () => assert.deepEqual(await lab.addresses('eth0', 4), [`${OFFICE.address}/24`]));
    const removals = await lab.watchRemovals();

    await publish(root, MAIN_DEB, DAEMON_DEB);
    await apt(root, 'upgrade');
    assert.deepEqual(await installed(root), ['nm-configure', 'nm-configure-daemon', 'nodejs']);
    assert.equal(await programIn(root), 'native');
    await apt(root, 'purge --autoremove nodejs');
    await assertUnitsWork(root);

    assert.equal((await old.stop()).status, 0);
    await startDaemon(root);
    assert.match(await root.sh('nm-configure status'), /office/);
    assert.deepEqual(await lab.addresses('eth0', 4), [`${OFFICE.address}/24`]);
    assert.deepEqual(await removals(), []);

    await apt(root, 'purge --autoremove nm-configure');
    assert.deepEqual(await installed(root), []);
    await installKernel(root);
  });

  inDebian('without that package, the daemon and NM_CONFIGURE_NODE keep their Node.js', ['dracut'], async (root) => {
    await useFirstRelease(root);
    root.write('/etc/dracut.conf.d/node.conf', 'NM_CONFIGURE_NODE=/usr/bin/node\nNM_CONFIGURE_TRIM=n\n');
    await apt(root, `install ${MAIN_DEB}`);
    await apt(root, 'autoremove');
    assert.deepEqual(await installed(root), ['nm-configure', 'nodejs']);
    assert.equal(await programIn(root), 'Node.js');
    await assertUnitsWork(root);

    await apt(root, `install ${DAEMON_DEB}`);
    await apt(root, 'autoremove');
    await installKernel(root);
    assert.equal(await programIn(root), 'Node.js');
    assert.match(await startOf(root, 'nm-configure-daemon'), /dist\/native\/nm-daemon/);
    await assertUnitsWork(root);
  });

  inDebian('removing Node.js too soon says how to mend the daemon, and costs no initrd', ['dracut'], async (root) => {
    await useFirstRelease(root);
    root.write('/etc/dracut.conf.d/node.conf', 'NM_CONFIGURE_NODE=/usr/bin/node\nNM_CONFIGURE_TRIM=n\n');
    await publish(root, MAIN_DEB, DAEMON_DEB);
    await apt(root, 'install --no-install-recommends nm-configure');
    assert.doesNotMatch(await apt(root, 'reinstall nodejs'), /WILL FAIL/);

    const said = await apt(root, 'purge nodejs');
    const warnings = [...said.matchAll(/^WARNING: (\S+) WILL FAIL[^*]*^ {4}(.+)$/gm)];
    assert.deepEqual(
      warnings.map(([, unit]) => unit),
      ['nm-configure-daemon.service'],
    );
    assert.match(await installKernel(root), /node is missing, so this image gets the native program/);
    assert.equal(await programIn(root), 'native');

    await root.sh(warnings[0][2]);
    await assertUnitsWork(root);
  });
});
