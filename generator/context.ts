import type { Ip } from '../src/net/ip.ts';
import type { Options } from './arguments/options.ts';
import type { Drafts } from './drafts.ts';
import type { Sysfs } from './firmware/sysfs.ts';

/** What the readers of arguments and tables build up together. */
export interface Context {
  readonly options: Options;
  readonly drafts: Drafts;
  readonly sysfs: Sysfs;
  /** These give each VLAN its parent. They run once every `ip=`, link and firmware table has been read. */
  readonly vlanParents: (() => void)[];
  hostname?: string;
  /** The server field of `ip=`, which an NFS root without a server of its own uses. */
  bootServer?: Ip;
}
