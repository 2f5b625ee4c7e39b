// Installing, upgrading and removing the packages in a real Debian root, with its own dpkg and initrd tools.
import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { type GuestRoot, SLOW } from '../../vm/harness/index.ts';
import {
  DAEMON_DEB,
  inDebian,
  installFirstRelease,
  installKernel,
  MAIN_DEB,
  programIn,
  RPMS,
  startOf,
} from './debian.ts';

const DRACUT = ['dracut'];
const INITRAMFS_TOOLS = ['initramfs-tools', 'kdump-tools', 'makedumpfile'];
const BY_HAND = `echo 'add_dracutmodules+=" nm-configure "' >/etc/dracut.conf.d/nm-configure.conf`;
const LEFT = `find /usr /etc -xdev -name '*nm-configure*' -prune`;

const kdumpImage = (root: GuestRoot): string => `/var/lib/kdump/initrd.img-${root.kernelVersion}`;

describe('with dracut', () => {
  inDebian('installing changes nothing; one command makes the choice last, and one undoes it', DRACUT, async (root) => {
    await installKernel(root);
    const state = 'find /etc /boot -type l -printf "%p %l\\n" -o -type f -exec md5sum {} + | sort';
    const before = await root.sh(state);
    await root.sh(`dpkg --install ${MAIN_DEB} ${DAEMON_DEB}`);
    assert.equal(await root.sh(state), before);

    await root.sh('nm-configure install dracut --enable --add nbd');
    await installKernel(root);
    assert.equal(await programIn(root), 'native');
    assert.match(await root.sh('lsinitramfs /boot/initrd.img-*'), /bin\/nbdroot$/m);

    await root.sh('nm-configure uninstall dracut');
    await installKernel(root);
    assert.equal(await programIn(root), 'none');

    await root.sh('nm-configure install dracut --enable; dpkg --purge nm-configure nm-configure-daemon');
    assert.equal(await root.sh(LEFT), '');
  });

  inDebian('after a purge, a kernel gets its initrd though the configuration names us', DRACUT, async (root) => {
    await root.sh(`dpkg --install ${MAIN_DEB}; nm-configure install dracut; ${BY_HAND}`);
    assert.match(
      await root.sh('dpkg --purge nm-configure'),
      /still named in \/etc\/dracut\.conf\.d\/nm-configure\.conf/,
    );
    assert.match(await installKernel(root), /nm-configure.* no longer installed/);
    assert.equal(await programIn(root), 'none');

    // nbd needs a network handler, and now there is none.
    await root.sh(`dpkg --purge network-manager; rm /lib/systemd/systemd-networkd
      echo 'add_dracutmodules+=" nbd "' >/etc/dracut.conf.d/nbd.conf`);
    await installKernel(root);
  });

  inDebian('an upgrade from 0.1.0 keeps what is enabled, and rebuilds the initrd', DRACUT, async (root) => {
    await installFirstRelease(root);
    await root.sh(`nm-configure install dracut service daemon; ${BY_HAND}
      systemctl enable nm-configure nm-configure-daemon`);
    await root.sh(`dpkg --install ${MAIN_DEB}`);
    assert.equal(await programIn(root), 'native');
    assert.match(await startOf(root, 'nm-configure'), /^"\/usr\/lib\/nm-configure\/dist\/native\/nm-configure" /);
    assert.match(await startOf(root, 'nm-configure-daemon'), /^"\/usr\/bin\/node" /);
    await root.sh('nm-configure-daemon --version; nm-configure-online --version; nm-configure install daemon');

    await root.sh(`dpkg --install ${DAEMON_DEB}; rm /usr/bin/node`);
    for (const unit of ['nm-configure', 'nm-configure-daemon', 'nm-configure-wait-online']) {
      assert.equal(await root.sh(`systemctl is-enabled ${unit}`), 'enabled\n');
      await root.sh(`${await startOf(root, unit)} --version`);
    }
    assert.match(await root.sh('nm-configure check'), /no problems/);
    await root.sh("echo '# Edited.' >>/usr/lib/dracut/modules.d/09nm-configure/module-setup.sh");
    assert.match(await root.sh('nm-configure check'), /module-setup\.sh: this copy differs.*install --refresh/);
  });

  inDebian('an upgrade keeps NM_CONFIGURE_NODE, and rebuilds no image that would lose us', DRACUT, async (root) => {
    await installFirstRelease(root);
    await root.sh(`nm-configure install dracut; echo 'made with --add' >/boot/initrd.img-${root.kernelVersion}
      printf 'NM_CONFIGURE_NODE=/usr/bin/node\\nNM_CONFIGURE_TRIM=n\\n' >/etc/dracut.conf.d/node.conf`);
    assert.match(await root.sh(`dpkg --install ${MAIN_DEB} ${DAEMON_DEB}`), /install dracut --enable/);
    assert.equal(await root.sh('cat /boot/initrd.img-*'), 'made with --add\n');
    await root.sh('nm-configure install dracut --enable');
    await installKernel(root);
    assert.equal(await programIn(root), 'Node.js');
  });

  inDebian('removing an enabled unit says how to get a network at the next boot', DRACUT, async (root) => {
    const warning = /NOTHING WILL CONFIGURE THE NETWORK[^*]*^ {4}(.+)$/m;
    await root.sh(`dpkg --install ${MAIN_DEB} ${DAEMON_DEB}; nm-configure install service daemon
      systemctl disable NetworkManager; systemctl enable nm-configure nm-configure-daemon`);
    assert.doesNotMatch(await root.sh('dpkg --remove nm-configure-daemon'), warning);
    const [, command] = warning.exec(await root.sh('dpkg --remove nm-configure')) ?? [];
    assert.equal(await root.sh(`${command}; systemctl is-enabled NetworkManager`), 'enabled\n');
    assert.equal(await root.sh(LEFT), '');
  });

  inDebian('the RPM packages install, upgrade and go', [...DRACUT, 'rpm'], async (root) => {
    await root.sh(`rpm --install --nodeps ${RPMS}`);
    assert.equal(await root.sh("find /boot /etc -name 'initr*.img*' -o -name '*nm-configure*'"), '');
    await root.sh(`nm-configure install dracut service daemon --enable; systemctl enable nm-configure-daemon
      echo '# Stale.' >>/usr/lib/systemd/system/nm-configure-daemon.service
      rpm --upgrade --replacepkgs --nodeps ${RPMS}`);
    assert.equal(await programIn(root, '/boot/initr*.img*'), 'native');
    assert.match(await root.sh('nm-configure check; systemctl is-enabled nm-configure-daemon'), /no problems\nenabled/);
    await root.sh('rpm --erase nm-configure nm-configure-daemon');
    assert.equal(await root.sh(LEFT), '');
  });
});

describe('with initramfs-tools', () => {
  inDebian("an upgrade from 0.1.0 takes Node.js out of the initrd and kdump's", INITRAMFS_TOOLS, async (root) => {
    await installFirstRelease(root);
    await root.sh('nm-configure install initramfs-tools; echo NM_CONFIGURE_TRIM=n >/etc/initramfs-tools/conf.d/trim');
    await installKernel(root);
    assert.equal(await programIn(root, kdumpImage(root)), 'Node.js');
    await root.sh(`dpkg --install ${MAIN_DEB}`);
    assert.deepEqual([await programIn(root), await programIn(root, kdumpImage(root))], ['native', 'native']);

    await root.sh('echo NM_CONFIGURE_NODE=/usr/bin/node >/etc/initramfs-tools/conf.d/node');
    await installKernel(root);
    assert.deepEqual([await programIn(root), await programIn(root, kdumpImage(root))], ['Node.js', 'native']);

    await root.sh('rm /usr/bin/node');
    assert.match(await installKernel(root), /node is missing, so this image gets the native program/);
    assert.equal(await programIn(root), 'native');

    await root.sh('dpkg --purge nm-configure');
    assert.equal(await root.sh(LEFT), '');
    await installKernel(root);
    assert.equal(await programIn(root), 'none');
  });

  inDebian("without the native program, kdump's image goes without us", INITRAMFS_TOOLS, async (root) => {
    await root.lab.must(['cp', process.execPath, `${root.path}/usr/bin/node`], { timeout: SLOW });
    await root.sh(`mkdir /opt/ours; tar -xf /srv/packages/nm-configure-[0-9]*.tar.gz -C /opt/ours --strip-components=1
      rm -r /opt/ours/lib/nm-configure/dist/native; echo NM_CONFIGURE_TRIM=n >/etc/initramfs-tools/conf.d/trim
      /opt/ours/lib/nm-configure/dist/nm-configure install initramfs-tools`);
    await installKernel(root);
    assert.deepEqual([await programIn(root), await programIn(root, kdumpImage(root))], ['Node.js', 'none']);

    // npm and rm run no script of ours, so the hook stays behind.
    await root.sh('rm -r /opt/ours');
    assert.match(await installKernel(root), /nm-configure.* no longer installed/);
    assert.equal(await programIn(root), 'none');
  });
});
