import type { Family, Ip } from '../net/ip.ts';
import type { Mac } from '../net/mac.ts';
import { address6Of, clonedMacOf } from './addresses.ts';
import { clientIdOf, duidOf, iaidOf, lacksDefaultDuid } from './dhcp.ts';
import { type HostPlatform, HostSecrets } from './host.ts';
import type { Subject } from './stable-id.ts';

export { usesStablePrivacy } from './addresses.ts';
export type { Subject } from './stable-id.ts';

/** The names that a host goes by on the network, derived as NetworkManager derives them. */
export class Identity {
  constructor(private readonly host: HostSecrets) {}

  /** The value of DHCP option 61; undefined means to send none. */
  readonly clientId = (subject: Subject): Uint8Array | undefined => clientIdOf({ ...subject, host: this.host });
  readonly iaid = (subject: Subject, family: Family): number => iaidOf({ ...subject, host: this.host }, family);
  readonly duid = (subject: Subject): Uint8Array => duidOf({ ...subject, host: this.host });
  /** The address in the /64 at `prefix` (`fe80::` too) after so many conflicts; undefined once none is left. */
  readonly address6 = (subject: Subject, prefix: Ip, conflicts: number): Ip | undefined =>
    address6Of({ ...subject, host: this.host }, prefix, conflicts);
  /** If the result is undefined, the MAC address is left alone. */
  readonly clonedMac = (subject: Subject): Mac | undefined => clonedMacOf({ ...subject, host: this.host });

  /**
   * Call once a DHCPv6 lease is held. Where the DUID came from the MAC address for want of a machine id, this
   * tells whoever takes over during this boot to go on using it.
   */
  keepDuid(subject: Subject): void {
    const { index, name } = subject.link;
    if (!lacksDefaultDuid({ ...subject, host: this.host })) return;
    // One escape for the device list, then one for the key file.
    const device = name.replace(/[\\,;]/g, '\\$&').replaceAll('\\', '\\\\');
    const text = `[connection-nm-configure-duid-${index}]\nmatch-device=interface-name:=${device}\nipv6.dhcp-duid=ll\n`;
    try {
      this.host.platform.files.replace(`/run/NetworkManager/conf.d/10-nm-configure-duid-${index}.conf`, text);
    } catch {
      // The state files go to the same place, and their failure is reported.
    }
  }
}

/** Reads nothing until asked. With `persist`, a secret key that has to be made is stored for later boots. */
export const loadIdentity = (platform: HostPlatform, { persist }: { readonly persist: boolean }): Identity =>
  new Identity(new HostSecrets(platform, persist));
