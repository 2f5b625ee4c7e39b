import type { ReadOnlyFiles } from '../../base/files.ts';
import type { Config } from '../../config/config.ts';
import { normalizeProfile } from '../../profile/normalize.ts';
import type { Profile } from '../../profile/profile.ts';
import { uuidFromText } from '../../profile/uuid.ts';
import { isUuidInUse } from '../../state/former-uuids.ts';
import { readLeasedAddress } from '../../state/lease-file.ts';
import { readTimestamps } from '../../state/timestamps.ts';
import type { ProfileEntry } from '../api.ts';
import type { Device } from '../device/device.ts';
import { isInUse } from '../device/external-use.ts';
import type { NetworkView } from '../device/inherited.ts';
import { type Card, fits } from '../device/matching.ts';
import { lowerLinksOf } from '../links/index.ts';

/** Cards may appear in another order at each boot, so a card may have had any of the first few numbers. */
const EARLIER_NUMBERS = 8;

/** Whether any profile is active on the device, or could be, or makes its link of it. */
export const hasProfile = ({ catalog, context }: NetworkView, device: Device): boolean =>
  device.current !== undefined ||
  catalog.virtual.some(({ profile }) => lowerLinksOf(profile).includes(device.link.name)) ||
  catalog.candidatesFor(device.link.name).some((entry) => fits(entry, device, context.kernelArguments));

/** Whether the device is an idle wired card that no profile fits, and may get an automatic one. */
export function lacksProfile(view: NetworkView, device: Device): boolean {
  const { facts, managed, settings } = device;
  const isCard = facts.type === 'ethernet' || (facts.type === 'veth' && !device.owned);
  if (!isCard || !managed.managed || !settings.autoDefault) return false;
  return !isInUse(view, device) && !hasProfile(view, device);
}

interface Machine {
  readonly files: ReadOnlyFiles;
  readonly config: Config;
}

const nameOf = (number: number): string => `Wired connection ${number}`;

/**
 * NetworkManager's UUID for the card, so that its stable addresses stay when one program replaces the other. That UUID
 * depends on the profile's number, and release 0.1.0 derived another, so one that the card has used before comes first.
 */
function uuidFor(
  { link, facts }: Card,
  number: number,
  others: readonly ProfileEntry[],
  { files, config }: Machine,
): string {
  const machineId = files.readText('/etc/machine-id') ?? '';
  const numbered = (each: number): string =>
    uuidFromText('default-wired', machineId.trim(), nameOf(each), facts.mac?.toUpperCase() ?? link.name);
  const former = uuidFromText('default-wired', machineId, link.name, link.permanentMac ?? facts.type);
  const taken = new Set(others.map(({ profile }) => profile.connection.uuid));
  const timestamps = readTimestamps(files);
  const wasUsed = (uuid: string): boolean =>
    !taken.has(uuid) && (timestamps.has(uuid) || readLeasedAddress(files, uuid, link.name) !== undefined);
  const own = numbered(number);
  if (taken.has(own) || wasUsed(former) || isUuidInUse(files, config, former)) return former;
  if (wasUsed(own)) return own;
  return Array.from({ length: EARLIER_NUMBERS }, (_, at) => numbered(at + 1)).find(wasUsed) ?? own;
}

/** Makes a profile with DHCP and SLAAC that ranks below every other. */
export function defaultProfileFor(card: Card, others: readonly ProfileEntry[], machine: Machine): Profile {
  const names = new Set(others.map(({ profile }) => profile.connection.id));
  let number = 1;
  while (names.has(nameOf(number))) number++;
  const connection = {
    id: nameOf(number),
    uuid: uuidFor(card, number, others, machine),
    type: 'ethernet',
    'interface-name': card.link.name,
    'autoconnect-priority': -999,
  };
  return normalizeProfile({
    connection,
    ethernet: {},
    ipv4: { method: 'auto' },
    ipv6: { method: 'auto', 'addr-gen-mode': 3 },
  });
}
