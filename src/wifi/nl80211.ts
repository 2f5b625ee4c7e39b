/** The settings of a card that wpa_supplicant leaves alone. The numbers are those of linux/nl80211.h. */

import { type Attribute, flag, nested, u32 } from '../net/attributes.ts';
import type { Link } from '../net/link.ts';
import type { Kernel } from '../platform-api.ts';
import type { Profile } from '../profile/profile.ts';

const COMMAND = { setPowerSave: 61, setWowlan: 74 };
const ATTRIBUTE = { ifindex: 3, powerSaveState: 93, wowlanTriggers: 117 };

/** The kernel's trigger for each bit of `wifi.wake-on-wlan`, from 0x2 on. The last bit, TCP, needs a peer to be given. */
const TRIGGERS = [1, 2, 3, 6, 7, 8, 9];

/** The values of `wifi.powersave`, and those of `wifi.wake-on-wlan` that leave the card as it is. */
const POWER_SAVING = { disable: 2, enable: 3 };
const WAKE = { default: 0x1, ignore: 0x8000 };

/** A card that refuses one of these still connects, so `warn` hears of it and nothing fails. */
export async function applyCardSettings(
  kernel: Kernel,
  link: Link,
  { wifi = {} }: Profile,
  warn: (error: unknown) => void,
): Promise<void> {
  const { powersave, 'wake-on-wlan': wake = WAKE.default } = wifi;
  const send = (property: string, command: number, setting: Attribute): Promise<unknown> => {
    const attributes = [u32(ATTRIBUTE.ifindex, link.index), setting];
    return kernel
      .genericRequest(`apply ${property}`, { family: 'nl80211', version: 1, command, attributes })
      .catch(warn);
  };
  if (powersave === POWER_SAVING.disable || powersave === POWER_SAVING.enable) {
    const state = u32(ATTRIBUTE.powerSaveState, Number(powersave === POWER_SAVING.enable));
    await send('wifi.powersave', COMMAND.setPowerSave, state);
  }
  if (wake & (WAKE.default | WAKE.ignore)) return;
  const triggers = TRIGGERS.filter((_, bit) => wake & (0x2 << bit)).map(flag);
  await send('wifi.wake-on-wlan', COMMAND.setWowlan, nested(ATTRIBUTE.wowlanTriggers, triggers));
}
