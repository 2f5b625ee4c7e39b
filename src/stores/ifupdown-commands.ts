// The `up` and `down` lines of interfaces(5). Those that a profile can say are translated, and none is ever run.
import { type Family, familyOf } from '../net/ip.ts';
import { type Conversion, type Report, reportLeftOut } from './conversion.ts';
import type { Option } from './ifupdown-stanzas.ts';
import { addRoute, addRule, fromNetTools, parseIpRoute, type TableLookUp } from './iproute.ts';

export const COMMAND_OPTION = /^((pre|post)-)?(up|down)$/;

export interface CommandContext {
  /** The interface whose stanza has the line. */
  readonly device: string;
  readonly tableOf: TableLookUp;
  readonly report: Report;
  find(device: string): Conversion | undefined;
}

interface IpCommand {
  readonly object: 'route' | 'rule' | 'address' | 'link';
  readonly verb: string;
  readonly family?: Family;
  readonly words: readonly string[];
}

/** Undefined for anything but one plain call of `ip` or `route`. */
function parseCommand({ words }: Option, device: string): IpCommand | undefined {
  const text = words
    .join(' ')
    .replace(/\s*\|\|\s*(true|:)$/, '')
    .replace(/"?\$(IFACE\b|\{IFACE\})"?/g, () => device);
  if (/[^\w\s./:@=+-]/.test(text)) return undefined;
  const [path = '', ...args] = text.split(' ');
  const family = args.includes('-6') || args.includes('inet6') ? 6 : args.includes('-4') ? 4 : undefined;
  const [first = '', second = '', ...rest] = args.filter((arg) => !['-4', '-6', '-A', 'inet6'].includes(arg));
  if (/(^|\/)route$/.test(path))
    return { object: 'route', verb: first, family, words: fromNetTools([second, ...rest]) };
  // iproute2 takes any prefix of an object's name, and gives a shared one to the first of these.
  const object = (['address', 'route', 'rule', 'link'] as const).find((name) => first !== '' && name.startsWith(first));
  return object && /(^|\/)ip$/.test(path) ? { object, verb: second, family, words: rest } : undefined;
}

/** Gives the reason where the command cannot be translated. */
function translate(
  { object, verb, family, words }: IpCommand,
  option: Option,
  context: CommandContext,
): string | undefined {
  const at = words.indexOf('dev');
  const device = at < 0 ? (object === 'link' ? words[0] : undefined) : words[at + 1];
  const conversion = context.find(device ?? context.device);
  if (!conversion) return `${device} has no iface line`;
  const rest = at < 0 ? words.slice(object === 'link' ? 1 : 0) : words.toSpliced(at, 2);
  if (object === 'link') {
    const [setting, value, extra] = rest.filter((word) => word !== 'up');
    if (verb !== 'set' || extra !== undefined || (setting ?? 'mtu') !== 'mtu') return 'it runs a command';
    conversion.set('ethernet.mtu', value, option);
  } else if (!/^(a|ad|add|append|replace)$/.test(verb)) return 'it runs a command';
  else if (object === 'rule') addRule(conversion, words, context.tableOf, option, family);
  else if (object === 'route') {
    const route = parseIpRoute(words, context.tableOf, family);
    if (typeof route === 'string') return route;
    addRoute(conversion, route, option);
  } else {
    const [address = '', ...others] = rest.filter(
      (word, index) =>
        !/^(label|brd|broadcast)$/.test(`${word}`) && !/^(label|brd|broadcast)$/.test(rest[index - 1] ?? ''),
    );
    if (others.length > 0) return `a profile's address has no '${others[0]}'`;
    const whole = address.includes('/') ? address : `${address}/${familyOf(address) === 4 ? 32 : 128}`;
    conversion.addNumbered(familyOf(address), 'address', whole, option);
  }
  return undefined;
}

export function convertCommand(option: Option, context: CommandContext): void {
  const command = parseCommand(option, context.device);
  const isDown = option.name.endsWith('down');
  // Deactivating a profile removes what it added, so a line that only does that is not needed.
  if (isDown && command && (/^(d|del|delete|flush)$/.test(command.verb) || command.words.at(-1) === 'down')) return;
  const reason = command && !isDown ? translate(command, option, context) : 'it runs a command';
  if (reason !== undefined) reportLeftOut(context.report, option, reason, 'put it in a dispatcher script');
}
