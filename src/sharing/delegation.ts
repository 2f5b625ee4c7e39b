import { viewOf } from '../base/bytes.ts';
import { type Ip, ipFromBytes, ipToBytes, networkOf, type Prefix } from '../net/ip.ts';
import type { Profile } from '../profile/profile.ts';

export function statedSubnetId(profile: Profile): number | undefined {
  const id = profile['prefix-delegation']?.['subnet-id'] ?? -1;
  return id < 0 ? undefined : id;
}

export const subnetCount = ({ length }: Prefix): number => (length > 64 ? 0 : 2 ** (64 - length));

/** Our address in one /64 of a delegated prefix. Undefined where the prefix has no such subnet. */
export function routerAddress(prefix: Prefix, subnetId: number): Ip | undefined {
  if (subnetId >= subnetCount(prefix)) return undefined;
  const bytes = ipToBytes(networkOf(prefix).address);
  const view = viewOf(bytes);
  view.setUint32(4, (view.getUint32(4) | subnetId) >>> 0);
  bytes[15] = 1;
  return ipFromBytes(bytes);
}

/** The subnet in which the link already has its address, or else the lowest that `isTaken` leaves. */
export function freeSubnetId(prefix: Prefix, own: readonly Prefix[], isTaken: (id: number) => boolean): number {
  for (const { address } of own.filter(({ address }) => address.includes(':'))) {
    const id = viewOf(ipToBytes(address)).getUint32(4) % subnetCount(prefix);
    if (routerAddress(prefix, id) === address && !isTaken(id)) return id;
  }
  let id = 0;
  while (id < subnetCount(prefix) && isTaken(id)) id++;
  return id;
}
