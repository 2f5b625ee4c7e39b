import { type Family, familyOf, type Ip, type Prefix } from '../src/net/ip.ts';
import type { SettingName, Values } from '../src/profile/profile.ts';
import type { Warn } from './argument.ts';

type Editable<S extends SettingName> = { -readonly [P in keyof Values<S>]: Values<S>[P] };

export type IpSetting = Editable<'ipv4'> | Editable<'ipv6'>;
export type DraftType = 'ethernet' | 'infiniband' | 'bond' | 'bridge' | 'team' | 'vlan';
export type Source = 'arguments' | 'ibft' | 'nbft' | 'device-tree';

/** A profile that later arguments may still change. It has no UUID yet, so it refers to other drafts directly. */
export interface Draft {
  /** Its file's name, and the key by which arguments find it. */
  readonly name: string;
  type: DraftType;
  source: Source;
  /** The UUID that NetworkManager derives for this entry of a firmware table. */
  uuid?: string;
  readonly connection: Editable<'connection'>;
  readonly ipv4: Editable<'ipv4'>;
  readonly ipv6: Editable<'ipv6'>;
  readonly ethernet: Editable<'ethernet'>;
  readonly infiniband: Editable<'infiniband'>;
  readonly vlan: Editable<'vlan'>;
  readonly bondOptions: Map<string, string>;
  /** Becomes `nm-configure.KEY` in the user data. */
  readonly extras: { [Key in 'next-server' | 'ntp-servers' | 'peer' | 'port-order']?: string };
  port?: { readonly controller: Draft; readonly type: 'bond' | 'bridge' | 'team' };
  /** A VLAN's parent, where that has no name. */
  parent?: Draft;
  /** The methods of the `ip=` arguments for it so far. */
  readonly methods: Set<string>;
  /** Reports a problem against the argument or firmware table that made this draft. */
  readonly warn: Warn;
  /**
   * Maps a value to the argument that gave it, so that a problem found after all arguments are read can name that one.
   */
  readonly blame: Map<unknown, Warn>;
}

export const FIRMWARE_PRIORITY = -200;

export const newDraft = (name: string, id: string, source: Source, warn: Warn): Draft => ({
  name,
  type: 'ethernet',
  source,
  connection: { id, 'autoconnect-priority': FIRMWARE_PRIORITY },
  ipv4: { method: 'auto' },
  ipv6: { method: 'auto' },
  ethernet: {},
  infiniband: {},
  vlan: {},
  bondOptions: new Map(),
  extras: {},
  methods: new Set(),
  warn,
  blame: new Map(),
});

export const ipOf = (draft: Draft, family: Family): IpSetting => (family === 4 ? draft.ipv4 : draft.ipv6);

export const otherFamily = (family: Family): Family => (family === 4 ? 6 : 4);

export const hasAddress = (draft: Draft, family: Family): boolean => ipOf(draft, family).addresses !== undefined;

export const takesNameServers = ({ method }: IpSetting): boolean => method !== 'disabled' && method !== 'link-local';

export function addAddress(draft: Draft, prefix: Prefix): void {
  const ip = ipOf(draft, familyOf(prefix.address));
  const known = ip.addresses ?? [];
  if (!known.some(({ address, length }) => address === prefix.address && length === prefix.length)) {
    ip.addresses = [...known, prefix];
  }
}

export function addNameServer(draft: Draft, server: Ip): void {
  const ip = ipOf(draft, familyOf(server));
  if (!ip.dns?.includes(server)) ip.dns = [...(ip.dns ?? []), server];
}
