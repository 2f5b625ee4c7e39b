import type { Instant } from '../base/time.ts';
import type { Profile } from '../profile/profile.ts';
import { ControlConnection } from '../supplicant/control.ts';
import { CONTROL_DIRECTORY } from '../supplicant/paths.ts';
import { readPairs } from './access-point.ts';
import type { Radio, RadioHost, RadioUser } from './radio.ts';

/** In the group capability bitmap of the Wi-Fi P2P specification. */
const IS_GROUP_OWNER = 0x1;
/** Flags of `wps-method`: the peer shows the PIN, or it is typed there. */
const WPS = { pin: 0x8, pinDisplay: 0x10 };

/** Most drivers do P2P on a device with no link, which has a control socket of its own. */
export async function openP2pControl({ platform }: RadioHost, { link }: Radio): Promise<ControlConnection | undefined> {
  const ignore = (): void => {};
  const path = `${CONTROL_DIRECTORY}/p2p-dev-${link.name}`;
  return ControlConnection.open(await platform.host.daemons(), platform.clock, path, { event: ignore, hung: ignore });
}

/** How the two devices prove themselves to each other, in the words of `P2P_CONNECT`. */
export function pairingOf({ 'wifi-p2p': { 'wps-method': method = 0, 'wps-pin': pin } = {} }: Profile): string {
  if (!pin || !(method & (WPS.pin | WPS.pinDisplay))) return 'pbc';
  if (!/^(\d{4}){1,2}$/.test(pin)) throw new Error('wifi-p2p.wps-pin is not valid; use 4 or 8 digits');
  return `${pin} ${method & WPS.pin ? 'keypad' : 'display'}`;
}

/** The card as a client in a peer's Wi-Fi Direct group. The group takes the card's own link, which gets the addresses. */
export class PeerConnection implements RadioUser {
  isConnected = false;
  /** Since when it has not been connected. */
  since: Instant;
  #device: ControlConnection | undefined;

  constructor(
    private readonly host: RadioHost,
    private readonly radio: Radio,
    readonly profile: Profile,
  ) {
    this.since = host.platform.clock.now();
  }

  async startSearch(): Promise<void> {
    this.radio.user = this;
    this.#device = await openP2pControl(this.host, this.radio);
    await this.radio.supplicant.request('REMOVE_NETWORK all');
    await this.#ask('SET p2p_no_group_iface 1');
    if (!(await this.#ask('P2P_FIND')).startsWith('OK'))
      throw new Error("its driver or wpa_supplicant cannot do Wi-Fi Direct; 'iw list' shows the card's modes");
  }

  /** Asks the peer for a connection. False while the search has not found the peer. */
  async request(peer: string, pairing: string): Promise<boolean> {
    const { group_capab: capabilities } = readPairs(await this.#ask(`P2P_PEER ${peer}`));
    if (capabilities === undefined) return false;
    // With the lowest intent, the peer becomes the group's owner and its DHCP server.
    const role = Number(capabilities) & IS_GROUP_OWNER ? 'join' : 'go_intent=0';
    return (await this.#ask(`P2P_CONNECT ${peer} ${pairing} ${role}`)).startsWith('OK');
  }

  hear(event: string): void {
    const [, change] = /^CTRL-EVENT-(CONNECTED|DISCONNECTED)/.exec(event) ?? [];
    if (!change || this.isConnected === (change === 'CONNECTED')) return;
    this.isConnected = !this.isConnected;
    this.since = this.host.platform.clock.now();
    this.host.changed();
  }

  /** The group's key has gone with the old process, so only a new activation can connect again. */
  restarted(): void {
    this.hear('CTRL-EVENT-DISCONNECTED');
  }

  async end(): Promise<void> {
    // Each of these fails where there is nothing of its kind to end.
    for (const command of ['P2P_CANCEL', 'P2P_STOP_FIND', `P2P_GROUP_REMOVE ${this.radio.link.name}`, 'P2P_FLUSH'])
      await this.#ask(command).catch(() => {});
    this.close();
    this.radio.release();
  }

  close(): void {
    this.#device?.close();
  }

  async #ask(command: string): Promise<string> {
    return (this.#device ?? this.radio.supplicant).request(command);
  }
}
