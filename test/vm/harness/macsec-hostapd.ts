// Debian builds hostapd without MACsec, so the switch of the MACsec tests is compiled from Debian's source.
import { copyFileSync, cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { cached } from '../../../scripts/native/cache.ts';
import { unpacked } from '../../../scripts/native/download.ts';
import { run } from '../../../scripts/native/run.ts';
import { PROJECT } from '../../support/project.ts';
import type { GuestRoot } from './guest-root.ts';

const WPA = {
  path: 'pool/main/w/wpa/wpa_2.10.orig.tar.xz',
  sha256: 'b39f85be9d8fd58adee1acae3735ec0a1f7bdc460fe3f6fd76a1d57e9ac910c6',
};
/** Without L2_PACKET, hostapd builds and runs but sends no MKA frame. */
const FEATURES = 'MACSEC DRIVER_MACSEC_LINUX L2_PACKET LIBNL32 EAP EAP_TLS EAP_PEAP EAP_MSCHAPV2'.split(' ');
/** It is static, because the guest may have older libraries than this machine. */
const CONFIG = `${FEATURES.map((name) => `CONFIG_${name}=y\n`).join('')}CFLAGS += -O0 -w\nLDFLAGS += -static\nLIBS += -lnl-3\n`;

/**
 * hostapd keeps the key agreement of a station's earlier log-in, and deletes the new keys when the old one times out.
 * This makes each log-in start from nothing.
 */
const PATCH = [
  '-i',
  's/ieee802_1x_notify_create_actor_hapd/ieee802_1x_alloc_kay_sm_hapd(hapd, sta); &/',
  'src/ap/ieee802_1x.c',
];

async function compile(): Promise<string> {
  const source = process.env.NM_CONFIGURE_WPA_SOURCE ?? (await unpacked('wpa', WPA, 'NM_CONFIGURE_WPA_SOURCE'));
  return cached('hostapd', [source, CONFIG, ...PATCH].join(), async (directory) => {
    const copy = join(directory, 'source');
    cpSync(source, copy, { recursive: true });
    writeFileSync(join(copy, 'hostapd/.config'), CONFIG);
    await run(['sed', ...PATCH], copy);
    const make = ['make', `-j${availableParallelism()}`, 'hostapd'];
    await run([join(PROJECT, 'scripts/with-tools.sh'), 'hostapd', ...make], join(copy, 'hostapd'));
    copyFileSync(join(copy, 'hostapd/hostapd'), join(directory, 'hostapd'));
    rmSync(copy, { recursive: true });
  });
}

/** Adds `hostapd-macsec`, which has the driver `macsec_linux`, to a guest's root. */
export async function addMacsecHostapd(root: GuestRoot): Promise<void> {
  root.write('/usr/local/sbin/hostapd-macsec', readFileSync(join(await compile(), 'hostapd')), 0o755);
}
