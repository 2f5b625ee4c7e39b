import { messageOf } from '../../base/errors.ts';
import type { Link } from '../../net/link.ts';
import type { LinkContext, LinkType } from './link-type.ts';

/** Each option is a file of the channel device in sysfs. Many can be written only while the device is offline. */
async function applyS390Options({ profile, platform: { files }, log }: LinkContext, link: Link): Promise<void> {
  for (const [option, value] of Object.entries(profile.ethernet?.['s390-options'] ?? {})) {
    const path = `/sys/class/net/${link.name}/device/${option}`;
    try {
      const current = /^\w+$/.test(option) && profile.ethernet?.['s390-subchannels'] ? files.readText(path) : undefined;
      if (current === undefined) throw new Error('the device has no such option');
      if (current.trim() !== value) files.overwrite(path, value);
    } catch (error) {
      log('warning', 'DEVICE', `${link.name}: the s390 option ${option} is not applied: ${messageOf(error)}`);
    }
  }
}

export const WIRED_ON_BUS = {
  HwAddress: 'daemon',
  PermHwAddress: 'daemon',
  Speed: 'daemon',
  S390Subchannels: 'daemon',
  Carrier: 'daemon',
} as const;

export const ethernet: LinkType = {
  kinds: ['dsa'],
  metric: 100,
  needsCarrier: true,
  prepare: applyS390Options,
  describe: () => ({}),
  bus: () => ({ type: 1, interfaces: { Wired: WIRED_ON_BUS } }),
};
