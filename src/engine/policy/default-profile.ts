import { normalizeProfile } from '../../profile/normalize.ts';
import type { Profile } from '../../profile/profile.ts';
import { uuidFromText } from '../../profile/uuid.ts';
import type { ProfileEntry } from '../api.ts';
import type { Device } from '../device/device.ts';
import { isInUse } from '../device/external-use.ts';
import type { NetworkView } from '../device/inherited.ts';
import { type Card, fits } from '../device/matching.ts';

/** Whether any profile is active on the device, or could be. */
export const hasProfile = ({ catalog, context }: NetworkView, device: Device): boolean =>
  device.current !== undefined ||
  catalog.candidatesFor(device.link.name).some((entry) => fits(entry, device, context.kernelArguments));

/** Whether the device is an idle wired card that no profile fits, and may get an automatic one. */
export function lacksProfile(view: NetworkView, device: Device): boolean {
  const { facts, managed, settings } = device;
  const isCard = facts.type === 'ethernet' || (facts.type === 'veth' && !device.owned);
  if (!isCard || !managed.managed || !settings.autoDefault) return false;
  return !isInUse(view, device) && !hasProfile(view, device);
}

/** Makes a profile with DHCP and SLAAC that ranks below every other. The same card gets the same UUID on every boot. */
export function defaultProfileFor({ link, facts }: Card, others: readonly ProfileEntry[], machineId: string): Profile {
  const names = new Set(others.map(({ profile }) => profile.connection.id));
  let number = 1;
  while (names.has(`Wired connection ${number}`)) number++;
  const connection = {
    id: `Wired connection ${number}`,
    uuid: uuidFromText('default-wired', machineId, link.name, link.permanentMac ?? facts.type),
    type: 'ethernet',
    'interface-name': link.name,
    'autoconnect-priority': -999,
  };
  return normalizeProfile({
    connection,
    ethernet: {},
    ipv4: { method: 'auto' },
    ipv6: { method: 'auto', 'addr-gen-mode': 3 },
  });
}
