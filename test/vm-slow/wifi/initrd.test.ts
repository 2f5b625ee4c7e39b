// A host-only initrd whose only way to its server is WPA2. Simulated radios reach nothing outside their kernel, so the
// access point runs in the same initrd, in a network namespace that also has the wired card.
import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { PROFILES } from '../../support/lab.ts';
import { BOOT_TIME, MARKER, SERVER, Site, SMALL_DISK } from '../../vm/boot/site.ts';
import { addWireless } from '../../vm/harness/wireless.ts';

const PROFILE = `[connection]
type=wifi
wait-device-timeout=60000
[wifi]
ssid=home
[wifi-security]
key-mgmt=wpa-psk
psk=open sesame
`;

const script = (body: string): string => `#!/bin/sh -e\n[ "\${1-}" != prereqs ] || exit 0\n${body}\n`;

/** What the access point needs. wpa_supplicant and the ciphers are for our own hook to add. */
const AIR_HOOK = script(`. /usr/share/initramfs-tools/hook-functions
for program in hostapd iw ip; do copy_exec "$(command -v $program)" /air/; done
manual_add_modules mac80211_hwsim bridge`);

const START_AIR = script(`PATH=/air:$PATH
modprobe -a virtio_pci virtio_net mac80211_hwsim
/air/ip netns add air
iw phy "$(cat /sys/class/net/wlan1/phy80211/name)" set netns name air
/air/ip link set eth0 netns air
/air/ip -n air link add lan up type bridge
/air/ip -n air link set eth0 up master lan
printf '%s\\n' interface=wlan1 bridge=lan channel=1 ssid=home wpa=2 rsn_pairwise=CCMP 'wpa_passphrase=open sesame' >/run/air.conf
/air/ip netns exec air hostapd -B /run/air.conf`);

const FETCH = script(`. /scripts/functions
configure_networking
echo "$DEVICE $(wget -qO- http://${SERVER}/key)" >/run/fetched`);

let site: Site;

before(async () => {
  site = await Site.open();
});

after(() => site?.lab.close());

test('an initrd fetches a key from its server over WPA2, and leaves no process', async () => {
  const { root } = site;
  await addWireless(root);
  await site.makeSmallRoot();
  root.write(`${PROFILES}/home.nmconnection`, PROFILE, 0o600);
  root.write('/srv/key', 'the key to the disk\n');
  root.write('/etc/initramfs-tools/hooks/air', AIR_HOOK, 0o755);
  root.write('/etc/initramfs-tools/scripts/init-top/air', START_AIR, 0o755);
  root.write('/etc/initramfs-tools/scripts/local-top/fetch', FETCH, 0o755);
  await root.sh("find /usr/share/initramfs-tools -name dropbear -delete -o -name 'crypt*' -delete");
  const image = await site.build('wifi', 'NM_CONFIGURE_HOSTONLY=y mkinitramfs -o');
  assert.equal(site.lab.files.mode(image), 0o600);
  await Promise.all([site.serveHttp(), site.dhcp()]);

  const machine = await site.boot(image, 'rd.neednet=1 root=/dev/vda', undefined, SMALL_DISK);
  const [seen] = await machine.console.waitFor(new RegExp(`${MARKER}|\\(initramfs\\)`), BOOT_TIME);
  assert.equal(seen, MARKER, machine.console.output);
  assert.equal(await machine.sh('cat /run/fetched || true'), 'wlan0 the key to the disk\n', machine.console.output);
  assert.doesNotMatch(machine.console.output, /nm-configure: error|open sesame/);
  assert.doesNotMatch(await machine.sh('cat /proc/[0-9]*/comm || true'), /wpa_supplicant|nm-configure/);
});
