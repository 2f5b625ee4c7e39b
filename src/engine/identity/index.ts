import type { Family, Ip } from '../../net/ip.ts';
import type { Mac } from '../../net/mac.ts';
import type { Profile } from '../../profile/profile.ts';
import { address6Of, clonedMacOf } from './addresses.ts';
import { clientIdOf, duidOf, iaidOf, lacksDefaultDuid } from './dhcp.ts';
import { toBase64 } from './encoding.ts';
import { type HostPlatform, HostSecrets } from './host.ts';
import { type Sources, type Subject, stableIdOf } from './stable-id.ts';

export { usesStablePrivacy } from './addresses.ts';
export type { Subject } from './stable-id.ts';

/** The names that a host goes by on the network, derived as NetworkManager derives them. */
export interface Identity {
  /** The value of DHCP option 61; undefined means to send none. */
  clientId(subject: Subject): Uint8Array | undefined;
  iaid(subject: Subject, family: Family): number;
  duid(subject: Subject): Uint8Array;
  /**
   * Call once a DHCPv6 lease is held. Where the DUID came from the MAC address for want of a machine id, this
   * tells whoever takes over during this boot to go on using it.
   */
  keepDuid(subject: Subject): void;
  /** The address in the /64 at `prefix` (`fe80::` too) after so many conflicts; undefined once none is left. */
  address6(subject: Subject, prefix: Ip, conflicts: number): Ip | undefined;
  /** If the result is undefined, the MAC address is left alone. */
  clonedMac(subject: Subject): Mac | undefined;
}

/** Reads nothing until asked. With `persist`, a secret key that has to be made is stored for later boots. */
export function loadIdentity(platform: HostPlatform, { persist }: { readonly persist: boolean }): Identity {
  const { files, random } = platform;
  const host = new HostSecrets(platform, persist);

  // A random stable-id lasts as long as the profile object that an activation holds.
  const randomIds = new WeakMap<Profile, string>();
  function randomIdOf(profile: Profile): string {
    const id = randomIds.get(profile) ?? toBase64(random.bytes(15));
    randomIds.set(profile, id);
    return id;
  }

  const sourcesOf = (subject: Subject): Sources => ({
    ...subject,
    host,
    stableId: () => stableIdOf(subject, host, () => randomIdOf(subject.profile)),
  });

  function keepDuid(subject: Subject): void {
    const { index, name } = subject.link;
    if (!lacksDefaultDuid(sourcesOf(subject))) return;
    // One escape for the device list, then one for the key file.
    const device = name.replace(/[\\,;]/g, '\\$&').replaceAll('\\', '\\\\');
    const text = `[connection-nm-configure-duid-${index}]\nmatch-device=interface-name:=${device}\nipv6.dhcp-duid=ll\n`;
    try {
      files.replace(`/run/NetworkManager/conf.d/10-nm-configure-duid-${index}.conf`, text);
    } catch {
      // The state files go to the same place, and their failure is reported.
    }
  }

  return {
    clientId: (subject) => clientIdOf(sourcesOf(subject)),
    iaid: (subject, family) => iaidOf(sourcesOf(subject), family),
    duid: (subject) => duidOf(sourcesOf(subject)),
    keepDuid,
    address6: (subject, prefix, conflicts) => address6Of(sourcesOf(subject), prefix, conflicts, files),
    clonedMac: (subject) => clonedMacOf(sourcesOf(subject), random),
  };
}
