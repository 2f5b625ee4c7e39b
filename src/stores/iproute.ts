// Routes and rules in the words of ip-route(8) and ip-rule(8), as ifupdown's commands and ifcfg's files have them.
import type { ReadOnlyFiles } from '../base/files.ts';
import { anyAddress, bitsOf, type Family, familyOf, netmaskToLength, parseIp } from '../net/ip.ts';
import type { Conversion, Origin } from './conversion.ts';

export interface ParsedRoute {
  readonly family: Family;
  readonly device?: string;
  /** As in a keyfile's `routeN` and `routeN_options`. */
  readonly route: string;
  readonly options: readonly string[];
}

/** Gives the number of a routing table, or the text itself where it names none. */
export type TableLookUp = (name: string) => string;

const TYPES = ['unicast', 'local', 'blackhole', 'unreachable', 'prohibit', 'throw'];
const LOCKABLE = ['mtu', 'advmss', 'window', 'cwnd', 'initcwnd', 'initrwnd'];
const SCOPES: Readonly<Record<string, string>> = { global: '0', universe: '0', link: '253', host: '254' };
/** The kernel gives the first rule that has no priority this one, and each later rule the next lower. */
const FIRST_AUTOMATIC_PRIORITY = 32765;

const scopeNumber = (name: string): string => (Object.hasOwn(SCOPES, name) ? SCOPES[name] : undefined) ?? name;

export function routingTables(files: ReadOnlyFiles): TableLookUp {
  let numbers: Map<string, string> | undefined;
  const read = (): Map<string, string> => {
    const paths = ['/usr/share/iproute2', '/usr/lib/iproute2', '/etc/iproute2'].flatMap((directory) => [
      `${directory}/rt_tables`,
      ...files.list(`${directory}/rt_tables.d`).map((name) => `${directory}/rt_tables.d/${name}`),
    ]);
    const texts = paths.map((path) => (files.stat(path)?.kind === 'file' ? files.readText(path) : ''));
    const text = ['253 default', '254 main', '255 local', ...texts].join('\n');
    return new Map(
      Array.from(text.matchAll(/^[ \t]*(\d+)[ \t]+([^\s#]+)/gm), ([, number = '', name = '']) => [name, number]),
    );
  };
  return (name) => {
    numbers ??= read();
    return numbers.get(name) ?? name;
  };
}

/** `words` follow `ip route add`. Gives the reason where a profile cannot hold the route. */
export function parseIpRoute(words: readonly string[], tableOf: TableLookUp, given?: Family): ParsedRoute | string {
  const rest = [...words];
  const options: string[] = [];
  const fields = new Map<string, string>();
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    if (word === 'to') continue;
    if (TYPES.includes(word)) options.push(`type=${word}`);
    else if (word === 'onlink') options.push('onlink=true');
    else if (['via', 'dev', 'metric', 'proto', 'protocol'].includes(word)) fields.set(word, rest.shift() ?? '');
    else if (word === 'priority' || word === 'preference') fields.set('metric', rest.shift() ?? '');
    else if (word === 'table') options.push(`table=${tableOf(rest.shift() ?? '')}`);
    else if (word === 'scope') options.push(`scope=${scopeNumber(rest.shift() ?? '')}`);
    else if (['src', 'from', 'tos', 'quickack', 'rto_min'].includes(word)) options.push(`${word}=${rest.shift()}`);
    else if (LOCKABLE.includes(word)) {
      if (rest[0] === 'lock' && rest.shift()) options.push(`lock-${word}=true`);
      options.push(`${word}=${rest.shift()}`);
    } else if (!fields.has('to') && /^(default$|[\da-f.:]*[.:])/i.test(word)) fields.set('to', word);
    else return `a profile's route has no '${word}'`;
  }
  const [to, via, metric] = [fields.get('to'), fields.get('via'), fields.get('metric')];
  if (to === undefined) return 'the route has no destination';
  const family = to === 'default' ? (via === undefined ? (given ?? 4) : familyOf(via)) : familyOf(to);
  const destination = to === 'default' ? `${anyAddress(family)}/0` : to.includes('/') ? to : `${to}/${bitsOf(family)}`;
  const tail = metric === undefined ? (via ? [via] : []) : [via ?? anyAddress(family), metric];
  return { family, device: fields.get('dev'), route: [destination, ...tail].join(','), options };
}

/** Puts the words after net-tools' `route add` as those after `ip route add`. */
export function fromNetTools(words: readonly string[]): string[] {
  const rest = words.filter((word) => word !== '-net' && word !== '-host');
  const at = rest.indexOf('netmask');
  const mask = at < 0 ? undefined : parseIp(rest[at + 1] ?? '', 4);
  if (mask !== undefined) {
    rest.splice(at, 2);
    rest[0] = `${rest[0]}/${netmaskToLength(mask)}`;
  }
  // The device may come last with no `dev` before it.
  if (rest.length % 2 === 0) rest.splice(-1, 0, 'dev');
  return rest.map((word) => (word === 'gw' ? 'via' : word));
}

export function addRoute(conversion: Conversion, { family, route, options }: ParsedRoute, origin: Origin): void {
  const property = conversion.addNumbered(family, 'route', route, origin);
  if (options.length > 0) conversion.set(`${property}_options`, options.join(','), origin);
}

/** `words` follow `ip rule add`. A keyfile has the same syntax, but needs a priority and the table's number. */
export function addRule(
  conversion: Conversion,
  words: readonly string[],
  tableOf: TableLookUp,
  origin: Origin,
  given?: Family,
): void {
  const family = given ?? (words.some((word) => word.includes(':')) ? 6 : 4);
  const numbered = words.map((word, at) => (/^(table|lookup)$/.test(words[at - 1] ?? '') ? tableOf(word) : word));
  const named = numbered.map((word) => (word === 'prio' ? 'priority' : word));
  const hasPriority = named.some((word) => /^(priority|pref|preference|order)$/.test(word));
  const priority = hasPriority ? [] : ['priority', FIRST_AUTOMATIC_PRIORITY - conversion.count(family, 'routing-rule')];
  conversion.addNumbered(family, 'routing-rule', [...priority, ...named].join(' '), origin);
}
