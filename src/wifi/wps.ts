import { fromHex, fromUtf8, toHex, viewOf } from '../base/bytes.ts';
import type { Profile } from '../profile/profile.ts';
import { canJoin } from './matching.ts';
import type { Radio, RadioUser } from './radio.ts';

/** From the Wi-Fi Simple Configuration specification. */
const ATTRIBUTE = { credential: 0x100e, networkKey: 0x1027, ssid: 0x1045 };

/** Each has a type and a length of 16 bits. */
function attributeIn(bytes: Uint8Array | undefined, type: number): Uint8Array | undefined {
  if (!bytes) return undefined;
  const view = viewOf(bytes);
  for (let at = 0; at + 4 <= bytes.length; at += 4 + view.getUint16(at + 2))
    if (view.getUint16(at) === type) return bytes.subarray(at + 4, at + 4 + view.getUint16(at + 2));
  return undefined;
}

/** The key in a credential, if it is for this SSID. A router may send one for each of its networks. */
export function keyIn(hex: string, ssid: string | undefined): string | undefined {
  const credential = attributeIn(fromHex(hex), ATTRIBUTE.credential);
  const [name, key] = [attributeIn(credential, ATTRIBUTE.ssid), attributeIn(credential, ATTRIBUTE.networkKey)];
  // Some access points end a passphrase with a null byte.
  return (name && key && toHex(name) === ssid && fromUtf8(key).replace(/\0$/, '')) || undefined;
}

/** Fetches a network's key from an access point whose WPS button is pushed. wpa_supplicant gives up after 2 minutes. */
export class PushButton implements RadioUser {
  readonly isConnected = false;
  /** Undefined where no key came. */
  readonly key: Promise<string | undefined>;
  #resolve: (key: string | undefined) => void = () => {};
  #received: string | undefined;
  #isOver = false;

  constructor(
    private readonly radio: Radio,
    readonly profile: Profile,
  ) {
    this.key = new Promise((resolve) => {
      this.#resolve = resolve;
    });
  }

  /** Resolves to the access point that is asked. Unless it `waits`, only one whose button is pushed already will do. */
  async start(waits: boolean): Promise<string | undefined> {
    const { supplicant, accessPoints } = this.radio;
    const able = accessPoints.filter((each) => each.hasWps && canJoin(this.profile, each));
    let chosen = waits ? able.toSorted((a, b) => b.strength - a.strength)[0] : undefined;
    for (const each of able)
      if (/^flags=.*\[WPS-PBC\]/m.test(await supplicant.request(`BSS ${each.bssid}`))) chosen = each;
    if (!chosen || this.#isOver) return undefined;
    this.radio.user = this;
    // With 1, the credential is reported and not made into a network.
    await Promise.all([supplicant.command('SET wps_cred_processing 1'), supplicant.command(`WPS_PBC ${chosen.bssid}`)]);
    return chosen.bssid;
  }

  hear(event: string): void {
    const [name, hex = ''] = event.split(' ');
    if (name === 'WPS-CRED-RECEIVED') this.#received ??= keyIn(hex, this.profile.wifi?.ssid);
    else if (/^WPS-(SUCCESS|FAIL|TIMEOUT|OVERLAP-DETECTED)/.test(event)) this.end();
  }

  restarted(): void {
    this.end();
  }

  /** Commands are sent in order, so the card is free for whoever speaks next. */
  end(): void {
    const { radio } = this;
    this.#isOver = true;
    this.#resolve(this.#received);
    if (radio.user !== this) return;
    // Wi-Fi Direct needs wpa_supplicant to use credentials itself.
    for (const command of radio.isReady ? ['WPS_CANCEL', 'SET wps_cred_processing 0'] : [])
      radio.supplicant.request(command).catch(() => {});
    radio.release();
  }
}
