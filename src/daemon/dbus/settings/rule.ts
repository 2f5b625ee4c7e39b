import { ACTIONS } from '../../../net/fib-rules.ts';
import { bitsOf, type Family } from '../../../net/ip.ts';
import type { RoutingRule } from '../../../net/ip-config.ts';
import { isInterfaceName } from '../../../net/link.ts';
import { parseRoutingRule } from '../../../profile/syntax/rule.ts';
import { type Dictionary, dictionary } from '../bus/message.ts';
import { type Codec, expect, Fields, refuse, required, ValueError } from './codec.ts';
import { ipOf } from './ip.ts';

const ADDRESS_FAMILIES = { 4: 2, 6: 10 };

const TO_TABLE = 1;

const encode = (rule: RoutingRule): Dictionary =>
  dictionary({
    family: ['i', ADDRESS_FAMILIES[rule.family]],
    priority: ['u', rule.priority],
    invert: ['b', rule.invert],
    from: ['s', rule.from?.address],
    'from-len': ['y', rule.from?.length],
    to: ['s', rule.to?.address],
    'to-len': ['y', rule.to?.length],
    tos: ['y', rule.tos],
    ipproto: ['y', rule.ipproto],
    fwmark: ['u', rule.fwmark],
    fwmask: ['u', rule.fwmask],
    'sport-start': ['q', rule.sport?.[0]],
    'sport-end': ['q', rule.sport?.[1]],
    'dport-start': ['q', rule.dport?.[0]],
    'dport-end': ['q', rule.dport?.[1]],
    'uid-range-start': ['u', rule.uidrange?.[0]],
    'uid-range-end': ['u', rule.uidrange?.[1]],
    iifname: ['s', rule.iif],
    oifname: ['s', rule.oif],
    'suppress-prefixlength': ['i', rule.suppressPrefixLength],
    action: ['y', rule.action && ACTIONS[rule.action]],
    table: ['u', rule.table],
  });

function actionOf(fields: Fields): string | undefined {
  const code = fields.number('action') ?? TO_TABLE;
  if (code === TO_TABLE) return undefined;
  const name = Object.entries(ACTIONS).find(([, known]) => known === code)?.[0];
  return expect(name, `action ${code}`, 'a table, blackhole, unreachable or prohibit');
}

/** By way of the keyfile's syntax, so that one parser decides what a valid rule is. */
function decode(entries: Dictionary, family: Family): RoutingRule | undefined {
  const fields = new Fields(entries);
  if (required(fields.number('family'), 'family') !== ADDRESS_FAMILIES[family])
    throw new ValueError(`a rule is not for IPv${family}; move or remove it`);
  const prefix = (key: string): string | undefined => {
    const address = fields.text(key);
    return address && `${ipOf(address, family)}/${fields.number(`${key}-len`) ?? bitsOf(family)}`;
  };
  const range = (key: string): string | undefined => {
    const start = fields.number(`${key}-start`);
    return start === undefined ? undefined : `${start}-${fields.number(`${key}-end`) ?? start}`;
  };
  const device = (key: string): string | undefined => {
    const name = fields.text(key);
    return name && expect(isInterfaceName(name) ? name : undefined, name, "a device's name");
  };
  const suppressed = fields.number('suppress-prefixlength', -1);
  const clauses = {
    priority: fields.number('priority'),
    not: fields.flag('invert') ? '' : undefined,
    from: prefix('from'),
    to: prefix('to'),
    tos: fields.number('tos')?.toString(16),
    ipproto: fields.number('ipproto'),
    fwmark: `${fields.number('fwmark') ?? 0}/${fields.number('fwmask') ?? 0}`,
    sport: range('sport'),
    dport: range('dport'),
    uidrange: range('uid-range'),
    iif: device('iifname'),
    oif: device('oifname'),
    suppress_prefixlength: suppressed === -1 ? undefined : suppressed,
    table: fields.number('table'),
    type: actionOf(fields),
  };
  const words = Object.entries(clauses).filter(([, value]) => value !== undefined);
  return parseRoutingRule(words.flat().join(' '), family, refuse);
}

export const ruleCodec = (family: Family): Codec<RoutingRule, Dictionary> => ({
  encode,
  decode: (entries) => decode(entries, family),
});
