// Finds the properties of a profile that kernel arguments have no words for.
import { methodOf } from '../../src/engine/profiles/predicates.ts';
import { type Profile, settingsOf, valueOf, valuesOf } from '../../src/profile/profile.ts';
import { rowsOf } from '../../src/profile/schema/index.ts';

const IP = 'method addresses gateway routes dns may-fail required-timeout dhcp-timeout ra-timeout';

/** By setting: what the arguments say, and what has no bearing on the network that comes up. */
const COVERED: Readonly<Record<string, string>> = {
  connection: `id uuid type interface-name controller port-type autoconnect autoconnect-priority autoconnect-retries
    autoconnect-ports multi-connect timestamp permissions wait-device-timeout zone metered`,
  ethernet: 'mac-address cloned-mac-address mtu',
  infiniband: 'mac-address mtu parent p-key',
  bond: 'options',
  bridge: 'stp',
  vlan: 'id parent',
  ipv4: `${IP} dhcp-client-id`,
  ipv6: IP,
  user: 'data',
};

/** From this value on, `addr-gen-mode` leaves the choice to the configuration. */
const DEFAULT_GENERATION = 2;

const isEmpty = (value: unknown): boolean => typeof value === 'object' && Object.keys(value ?? {}).length === 0;

/** These matter only where addresses come from the network. */
const isForDynamic = (name: string): boolean =>
  /^(dhcp-|ignore-auto-|never-default$|ip6-privacy$|addr-gen-mode$)/.test(name);

/** The names are as in a keyfile. `noPeerDns` says that `rd.peerdns=0` is among the arguments. */
export function unsaidProperties(profile: Profile, noPeerDns: boolean): string[] {
  const found = settingsOf(profile).flatMap((setting) => {
    const covered = COVERED[setting]?.split(/\s+/) ?? [];
    const method = setting === 'ipv4' ? methodOf(profile, 4) : setting === 'ipv6' ? methodOf(profile, 6) : undefined;
    if (method === 'disabled' || method === 'ignore') return [];
    const isSaid = (name: string): boolean =>
      covered.includes(name) ||
      (name === 'addr-gen-mode' && valueOf(profile, 'ipv6', 'addr-gen-mode') >= DEFAULT_GENERATION) ||
      (noPeerDns && name === 'ignore-auto-dns') ||
      (method === 'manual' && isForDynamic(name));
    const names = Object.entries(valuesOf(profile, setting) ?? {})
      .filter(([name, value]) => value !== undefined && !isEmpty(value) && !isSaid(name))
      .filter(([name, value]) => JSON.stringify(value) !== JSON.stringify(rowsOf(setting)[name]?.default))
      .map(([name]) => `${setting}.${name}`);
    return setting === '802-1x' ? [setting] : names;
  });
  // A bridge from an argument has spanning tree off, which is not a profile's default.
  const hasStp = profile.connection.type === 'bridge' && valueOf(profile, 'bridge', 'stp');
  return hasStp ? [...found, 'bridge.stp'] : found;
}
