// Host-only images for 802.1X, and a network root behind such a port.
import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { DOT1X, guard, logIns, PASSWORD, PEAP, securedProfile } from '../support/authenticator.ts';
import { PROFILES } from '../support/lab.ts';
import { BOOT_TIME, DRACUT, LEASED, MARKER, NFS_PATH, SERVER, Site } from '../vm/boot/site.ts';
import { SLOW } from '../vm/harness/index.ts';
import { addCredentials } from '../vm/harness/wireless.ts';

describe('a host-only image', { timeout: 2 * SLOW }, () => {
  let site: Site;
  before(async () => {
    site = await Site.open(DOT1X);
    await addCredentials(site.root);
    const profile = securedProfile(...PEAP, `password=${PASSWORD}`, 'auth-timeout=120');
    site.root.write(`${PROFILES}/secured.nmconnection`, profile, 0o600);
  });
  after(() => site.lab.close());

  test('from dracut has wpa_supplicant, its plug-in and only the certificates that the profile names', async () => {
    const hostOnly = "--hostonly --no-hostonly-default-device --no-kernel --modules 'base nm-configure'";
    const image = await site.build('dracut', `${DRACUT} ${hostOnly}`);
    const files = await site.listing(image);
    for (const file of [/sbin\/wpa_supplicant$/m, /libnl-genl/, /ossl-modules\/legacy\.so$/m, /pki-lab\/campus\.pem$/m])
      assert.match(files, file);
    assert.doesNotMatch(files, /node7\.key/);
    assert.equal(site.lab.files.mode(image), 0o600);
  });

  test('from initramfs-tools mounts an NFS root behind an 802.1X port, and leaves no supplicant', async () => {
    await site.makeSmallRoot();
    const image = await site.build('initramfs-tools', 'NM_CONFIGURE_HOSTONLY=y mkinitramfs -o');
    assert.equal(site.lab.files.mode(image), 0o600);
    await Promise.all([site.serveNfs(), site.dhcp()]);
    const machine = await site.boot(image, `root=/dev/nfs nfsroot=${SERVER}:${NFS_PATH}`);
    const [port] = /vm\d+-eth0/.exec(await site.lab.netIp('link show')) ?? [];
    const hostapd = await guard(site.lab, 'eth0', { port });
    const [seen] = await machine.console.waitFor(new RegExp(`${MARKER}|\\(initramfs\\)`), BOOT_TIME);
    assert.equal(seen, MARKER, machine.console.output);
    assert.ok(logIns(hostapd) > 0);
    assert.match(await machine.sh('ip -4 address show eth0'), new RegExp(`inet ${LEASED}/24`));
    assert.doesNotMatch(await machine.sh('cat /proc/[0-9]*/comm || true'), /wpa_supplicant/);
  });
});
