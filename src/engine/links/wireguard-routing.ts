import { fromHex, toUtf8 } from '../../base/bytes.ts';
import { siphash } from '../../identity/siphash.ts';
import { contains, FAMILIES, type Family, familyOf, networkOf, type Prefix } from '../../net/ip.ts';
import { MAIN_TABLE, type Route, type RoutingRule } from '../../net/ip-config.ts';
import { type Profile, valueOf } from '../../profile/profile.ts';
import type { ExtraRouting } from './link-type.ts';

// The mark and the priority follow from the UUID as in NetworkManager, which then finds its own rules in place.
const MARK = { key: 'b9398eed15b3d1c45f45004fecc22b7e', lowest: 51_820, choices: 500n } as const;
const PRIORITY = { key: '99224d7c37da8e7b2f55167b75da42dc', highest: 31_766, choices: 1000n } as const;

const choose = (profile: Profile, { key, choices }: typeof MARK | typeof PRIORITY): number =>
  Number(siphash(fromHex(key) ?? new Uint8Array(), toUtf8(`${profile.connection.uuid}\0`)) % choices);

const allowedPrefixes = (profile: Profile, family: Family): Prefix[] =>
  valueOf(profile, 'wireguard', 'peers')
    .flatMap((peer) => peer['allowed-ips'])
    .filter(({ address }) => familyOf(address) === family);

/** Whether the default route gets a table of its own, which the tunnel's own marked packets skip. */
function hasOwnTable(profile: Profile, family: Family): boolean {
  const choice = valueOf(profile, 'wireguard', `ip${family}-auto-default-route`);
  if (choice >= 0) return choice === 1;
  const isDefault = ({ length }: Prefix): boolean => length === 0;
  return !profile[`ipv${family}`]?.['never-default'] && allowedPrefixes(profile, family).some(isDefault);
}

/** The firewall mark is also the number of the default route's table. */
export function firewallMark(profile: Profile): number {
  const given = valueOf(profile, 'wireguard', 'fwmark');
  if (given !== 0 || !FAMILIES.some((family) => hasOwnTable(profile, family))) return given;
  return MARK.lowest + choose(profile, MARK);
}

function defaultRouteRules(profile: Profile, family: Family): RoutingRule[] {
  const priority = PRIORITY.highest - (choose(profile, PRIORITY) & ~1);
  const mark = firewallMark(profile);
  return [
    { family, priority, table: profile[`ipv${family}`]?.['route-table'] || MAIN_TABLE, suppressPrefixLength: 0 },
    { family, priority: priority + 1, table: mark, invert: true, fwmark: mark, fwmask: 0xffff_ffff },
  ];
}

export function wireguardRouting(profile: Profile, family: Family): ExtraRouting {
  const ip = profile[`ipv${family}`];
  const ownTable = hasOwnTable(profile, family);
  const isOnLink = (prefix: Prefix): boolean =>
    ip?.addresses?.some((own) => own.length <= prefix.length && contains(own, prefix.address)) ?? false;
  const routeTo = (destination: Prefix): Route =>
    destination.length === 0 && ownTable
      ? { destination, attributes: { table: firewallMark(profile) } }
      : { destination };

  const prefixes = valueOf(profile, 'wireguard', 'peer-routes') ? allowedPrefixes(profile, family) : [];
  return {
    routes: prefixes
      .filter((prefix) => !isOnLink(prefix) && !(prefix.length === 0 && ip?.['never-default']))
      .map((prefix) => routeTo(networkOf(prefix))),
    rules: ownTable ? defaultRouteRules(profile, family) : [],
  };
}
