import type { RoutingRule } from '../../net/ip-config.ts';
import { familyNumber, halves, octets, Payload } from './message.ts';
import { MAIN_TABLE, PROTOCOLS } from './routes.ts';

const FRA_DST = 1;
const FRA_SRC = 2;
const FRA_IIFNAME = 3;
const FRA_PRIORITY = 6;
const FRA_FWMARK = 10;
const FRA_SUPPRESS_PREFIXLEN = 14;
const FRA_TABLE = 15;
const FRA_FWMASK = 16;
const FRA_OIFNAME = 17;
const FRA_UID_RANGE = 20;
const FRA_PROTOCOL = 21;
const FRA_IP_PROTO = 22;
const FRA_SPORT_RANGE = 23;
const FRA_DPORT_RANGE = 24;
const FIB_RULE_INVERT = 2;
const FR_ACT_TO_TBL = 1;

const ACTIONS = { blackhole: 6, unreachable: 7, prohibit: 8 } as const;

const portRange = (range: RoutingRule['sport']): number | undefined => range && halves(range[0], range[1]);

export function encodeRule(rule: RoutingRule): Uint8Array {
  const { from, to, action, ipproto, uidrange } = rule;
  return new Payload(
    octets(familyNumber(rule.family), to?.length, from?.length, rule.tos),
    octets(0, 0, 0, action ? ACTIONS[action] : FR_ACT_TO_TBL),
    rule.invert ? FIB_RULE_INVERT : 0,
  )
    .u32(FRA_PRIORITY, rule.priority)
    .u32(FRA_TABLE, action ? undefined : rule.table || MAIN_TABLE)
    .ip(FRA_DST, to?.length ? to.address : undefined)
    .ip(FRA_SRC, from?.length ? from.address : undefined)
    .text(FRA_IIFNAME, rule.iif)
    .text(FRA_OIFNAME, rule.oif)
    .u32(FRA_FWMARK, rule.fwmark)
    .u32(FRA_FWMASK, rule.fwmask)
    .u32(FRA_SUPPRESS_PREFIXLEN, rule.suppressPrefixLength)
    .bytes(FRA_UID_RANGE, uidrange && new Payload(...uidrange).done())
    .bytes(FRA_IP_PROTO, ipproto ? [ipproto] : undefined)
    .u32(FRA_SPORT_RANGE, portRange(rule.sport))
    .u32(FRA_DPORT_RANGE, portRange(rule.dport))
    .bytes(FRA_PROTOCOL, [PROTOCOLS[rule.protocol ?? 'static']])
    .done();
}
