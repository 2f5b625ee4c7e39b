import type { Prefix } from '../net/ip.ts';

/** The VLANs from `first` to `last`, which are equal for a single one. */
export interface BridgeVlan {
  readonly first: number;
  readonly last: number;
  readonly pvid: boolean;
  readonly untagged: boolean;
}

export interface PriorityMapping {
  readonly from: number;
  readonly to: number;
}

/** Keys are in base64. */
export interface WireguardPeer {
  readonly 'public-key': string;
  /** `HOST:PORT`, or `[IPV6]:PORT`. */
  readonly endpoint?: string;
  readonly 'allowed-ips': readonly Prefix[];
  /** In seconds. */
  readonly 'persistent-keepalive'?: number;
  readonly 'preshared-key'?: string;
  readonly 'preshared-key-flags'?: number;
}

/** A key that the schema lacks, kept for the next write. The value is still escaped. */
export interface UnknownKey {
  readonly section: string;
  readonly key: string;
  readonly value: string;
}
