import * as fib from '../../net/fib-rules.ts';
import { MAIN_TABLE, type RoutingRule } from '../../net/ip-config.ts';
import { familyNumber, halves, octets, Payload } from './message.ts';
import { PROTOCOLS } from './routes.ts';

const portRange = (range: RoutingRule['sport']): number | undefined => range && halves(range[0], range[1]);

export function encodeRule(rule: RoutingRule): Uint8Array {
  const { from, to, action, ipproto, uidrange } = rule;
  return new Payload(
    octets(familyNumber(rule.family), to?.length, from?.length, rule.tos),
    octets(0, 0, 0, action ? fib.ACTIONS[action] : fib.FR_ACT_TO_TBL),
    rule.invert ? fib.FIB_RULE_INVERT : 0,
  )
    .u32(fib.FRA_PRIORITY, rule.priority)
    .u32(fib.FRA_TABLE, action ? undefined : rule.table || MAIN_TABLE)
    .ip(fib.FRA_DST, to?.length ? to.address : undefined)
    .ip(fib.FRA_SRC, from?.length ? from.address : undefined)
    .text(fib.FRA_IIFNAME, rule.iif)
    .text(fib.FRA_OIFNAME, rule.oif)
    .u32(fib.FRA_FWMARK, rule.fwmark)
    .u32(fib.FRA_FWMASK, rule.fwmask)
    .u32(fib.FRA_SUPPRESS_PREFIXLEN, rule.suppressPrefixLength)
    .bytes(fib.FRA_UID_RANGE, uidrange && new Payload(...uidrange).done())
    .bytes(fib.FRA_IP_PROTO, ipproto ? [ipproto] : undefined)
    .u32(fib.FRA_SPORT_RANGE, portRange(rule.sport))
    .u32(fib.FRA_DPORT_RANGE, portRange(rule.dport))
    .bytes(fib.FRA_PROTOCOL, [PROTOCOLS[rule.protocol ?? 'static']])
    .done();
}
