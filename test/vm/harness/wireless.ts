import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { makeCertificates, PKI } from '../../support/authenticator.ts';
import { PROJECT } from '../../support/lab.ts';
import { type GuestRoot, SLOW } from './guest-root.ts';

/** Adds the module mac80211_hwsim, wpa_supplicant, hostapd, iw and dnsmasq to a guest's root. */
export async function addWireless(root: GuestRoot): Promise<void> {
  const { stdout } = await promisify(execFile)(join(PROJECT, 'test/vm/harness/wireless-files.sh'));
  await root.lab.must(['cp', '-a', `${stdout.trim()}/.`, root.path], { timeout: SLOW });
}

/** Adds the certificates of `makeCertificates` too. The lab needs the options `DOT1X`. */
export async function addCredentials(root: GuestRoot, bits?: number): Promise<void> {
  await addWireless(root);
  await makeCertificates(root.lab, bits);
  await root.lab.must(['cp', '-a', PKI, `${root.path}/etc`]);
}
