import type { ProfileEntry } from '../api.ts';
import { isVirtual } from '../links/index.ts';
import type { Catalog } from '../profiles/catalog.ts';
import { isAutomatic, isFromFirmware, isGenerated, isPort, namesDevice } from '../profiles/predicates.ts';

/**
 * What a run waits for. Only profiles that win a device count.
 * - `required`: this profile must come up.
 * - `port`: it must be attached if it is there. Its controller needs only one.
 * - `alternatives`: one usable link of a profile that names no device is enough.
 * - `firmware`: one of these paths is enough, but each gets the whole carrier time-out.
 * - `automatic`: default wired profiles, which count only where there is nothing else.
 */
export interface Requirement {
  readonly kind: 'required' | 'port' | 'alternatives' | 'firmware' | 'automatic';
  readonly entries: readonly ProfileEntry[];
}

export const deviceTimeoutOf = ({ profile }: ProfileEntry): number | undefined => {
  const timeout = profile.connection['wait-device-timeout'] ?? -1;
  return timeout > 0 ? timeout : undefined;
};

/** Whether a run waits for the profile's device to appear. A stored profile may well be for another machine. */
export const awaitsDevice = (entry: ProfileEntry): boolean =>
  isGenerated(entry) || isVirtual(entry.profile) || deviceTimeoutOf(entry) !== undefined;

export function requirementsOf(catalog: Catalog): Requirement[] {
  const firmware: ProfileEntry[] = [];
  const automatic: ProfileEntry[] = [];
  const requirements: Requirement[] = [];
  for (const entry of catalog.entries) {
    const { profile } = entry;
    if (!catalog.wanted.has(entry)) continue;
    if (isPort(profile) && profile.connection['port-type'] !== 'vrf')
      requirements.push({ kind: 'port', entries: [entry] });
    else if (isFromFirmware(entry)) firmware.push(entry);
    else if (isAutomatic(entry)) automatic.push(entry);
    else requirements.push({ kind: namesDevice(profile) ? 'required' : 'alternatives', entries: [entry] });
  }
  if (firmware.length > 0) requirements.push({ kind: 'firmware', entries: firmware });
  if (automatic.length > 0) requirements.push({ kind: 'automatic', entries: automatic });
  return requirements;
}
