// One machine that logs in to hostapd with EAP-TLS, and then asks dnsmasq for its address.
import assert from 'node:assert/strict';
import { guard, logIns, securedProfile, TLS } from '../test/support/authenticator.ts';
import { eventually } from '../test/support/eventually.ts';
import { type Lab, OFFICE } from '../test/support/network-lab.ts';
import { DAEMON } from '../test/support/project.ts';
import { elapsed } from './measure.ts';
import { detectConflicts, ours, STOCK, US } from './programs.ts';
import type { Contender, Row } from './row.ts';

/** A daemon never exits, so its time ends when the address shows. */
const untilAddress = (daemon: string): string =>
  `exec 3< <(ip -4 monitor address)\n${daemon} --no-daemon &\ngrep -q 'inet ${OFFICE.address}/' <&3`;

const contender =
  (script: string, prepare?: (lab: Lab) => Promise<void>): Contender =>
  async (lab) => {
    await Promise.all([lab.office(), lab.systemBus()]);
    const hostapd = await guard(lab);
    lab.profile('secured', securedProfile(...TLS, 'private-key-password-flags=4'));
    detectConflicts(lab, 0);
    await prepare?.(lab);
    const time = await elapsed(lab, script);
    assert.deepEqual(await lab.addresses('eth0', 4), [`${OFFICE.address}/24`]);
    await eventually(() => logIns(hostapd) > 0);
    return time;
  };

/** NetworkManager finds its supplicant on the bus. That one's start is not counted, while the start of ours is. */
async function startBusSupplicant(lab: Lab): Promise<void> {
  await lab.spawn('wpa_supplicant -u');
  const ping = 'dbus-send --system --print-reply --dest=fi.w1.wpa_supplicant1 / org.freedesktop.DBus.Peer.Ping';
  await eventually(() => lab.must(ping));
}

export const ROWS: Row[] = [
  {
    name: 'dot1x',
    figures: [{ title: '802.1X log-in and lease', unit: 'ms' }],
    contenders: {
      'nm-daemon': contender(untilAddress(`'${DAEMON}'`)),
      [STOCK]: contender(untilAddress('NetworkManager'), startBusSupplicant),
      [US]: contender(ours('')),
    },
  },
];
