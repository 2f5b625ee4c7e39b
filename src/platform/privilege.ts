import { bytesOf } from '../base/bytes.ts';
import { checked } from './errno.ts';
import { SYS, syscall } from './syscall.ts';

const CAPABILITY_VERSION_3 = 0x20080522;
const CAP_NET_ADMIN = 1 << 12;
const CAP_NET_RAW = 1 << 13;

export function hasNetworkPrivilege(): boolean {
  const header = Uint32Array.of(CAPABILITY_VERSION_3, 0);
  const sets = new Uint32Array(6);
  checked('read our capabilities', syscall(SYS.capget, bytesOf(header), bytesOf(sets)));
  const effective = sets[0] ?? 0;
  return (effective & CAP_NET_ADMIN) !== 0 && (effective & CAP_NET_RAW) !== 0;
}
