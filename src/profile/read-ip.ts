import type { Entry, Section } from '../keyfile/parse.ts';
import { unescapeValue } from '../keyfile/values.ts';
import type { Ip } from '../net/ip.ts';
import type { Address, Route, RoutingRule } from '../net/ip-config.ts';
import type { Reading } from './reading.ts';
import { parseAddress } from './syntax/address.ts';
import { parseRoute, parseRouteAttributes, parseUsualRoute } from './syntax/route.ts';
import { parseRoutingRule } from './syntax/rule.ts';
import { routeProblem } from './validate-ip.ts';

const NUMBERED = /^(address|addresses|routes?|routing-rule)(0|[1-9]\d{0,9})?(_options)?$/;

/** The most addresses, routes or routing rules that one section may have. */
export const MAX_LIST_LENGTH = 100_000;

type ListName = 'addresses' | 'routes' | 'routing-rules';

/** Two arrays take a fraction of the memory that an object for each of 100,000 routes would. */
class NumberedEntries {
  private readonly entries: Entry[] = [];
  private readonly orders: number[] = [];

  add(entry: Entry, order: number): void {
    this.entries.push(entry);
    this.orders.push(order);
  }

  get inFileOrder(): readonly Entry[] {
    return this.entries;
  }

  sorted(): readonly Entry[] {
    const { entries, orders } = this;
    if (orders.every((order, at) => at === 0 || order >= (orders[at - 1] ?? 0))) return entries;
    const positions = [...orders.keys()].sort((a, b) => (orders[a] ?? 0) - (orders[b] ?? 0));
    return positions.flatMap((at) => entries[at] ?? []);
  }
}

/** Gathers the keys `addressN`, `routeN`, `routeN_options` and `routing-ruleN` of one section, and reads them. */
export class NumberedKeys {
  private readonly lists: Partial<Record<ListName, NumberedEntries>> = {};
  private hasOptions = false;
  private readonly section: Section;
  private readonly family: 4 | 6;
  private readonly reading: Reading;

  constructor(section: Section, family: 4 | 6, reading: Reading) {
    this.section = section;
    this.family = family;
    this.reading = reading;
  }

  /** Takes the entry if it is one of the numbered keys, and returns whether it was. */
  claim(entry: Entry): boolean {
    const match = NUMBERED.exec(entry.key);
    if (!match) return false;
    const stem = match[1] ?? '';
    const list = stem[0] === 'a' ? 'addresses' : stem === 'routing-rule' ? 'routing-rules' : 'routes';
    if (match[3]) {
      if (list !== 'routes') return false;
      this.hasOptions = true;
      const route = entry.key.slice(0, -match[3].length);
      if (!this.section.entries.has(route))
        this.reading.complainer(this.section.name, entry)(
          `there is no ${route}, so it is ignored`,
          'correct the number',
        );
    } else if (entry.value !== '') {
      // The sort order is `address`, then `address1`, then `addresses1`.
      this.lists[list] ??= new NumberedEntries();
      this.lists[list].add(entry, 2 * Number(match[2] ?? -1) + Number(stem === list));
    }
    return true;
  }

  /** A `gateway` key overrules the gateway that follows an address. */
  read(gatewayKey: Ip | undefined): {
    addresses: Address[];
    gateway?: Ip;
    routes: Route[];
    'routing-rules': RoutingRule[];
  } {
    const { reading, family, section } = this;
    let gateway = gatewayKey;
    const addresses = this.each('addresses', (entry, text) => {
      const complain = reading.complainer(section.name, entry);
      const parsed = parseAddress(text, family, complain);
      if (parsed?.gateway && gateway === undefined) {
        gateway = parsed.gateway;
        reading.place(`${section.name}.gateway`, section.name, entry);
      } else if (parsed?.gateway && parsed.gateway !== gateway)
        complain(`its gateway is ignored, as the profile has ${gateway}`, 'keep one, and add a route for the other');
      return parsed?.address;
    });
    const routes = this.each('routes', (entry, text) => this.readRoute(entry, text));
    const rules = this.each('routing-rules', (entry, text) =>
      parseRoutingRule(text, family, reading.complainer(section.name, entry)),
    );
    return { addresses, gateway, routes, 'routing-rules': rules };
  }

  private each<T>(list: ListName, parse: (entry: Entry, text: string) => T | undefined): T[] {
    const { name } = this.section;
    const values: T[] = [];
    const numbered = this.lists[list];
    if (!numbered) return values;
    const excess = numbered.inFileOrder[MAX_LIST_LENGTH];
    if (excess) {
      const message = `there are more than ${MAX_LIST_LENGTH} ${list} in this section`;
      this.reading.complainer(name, excess, 'error')(message, 'remove some, or merge them into shorter prefixes');
      return values;
    }
    for (const entry of numbered.sorted()) {
      const value = parse(entry, unescapeValue(entry.value));
      if (value === undefined) continue;
      if (values.length === 0) this.reading.place(`${name}.${list}`, name, entry);
      values.push(value);
    }
    return values;
  }

  private readRoute(entry: Entry, text: string): Route | undefined {
    const { reading, family, section } = this;
    const plain = parseUsualRoute(text, family) ?? parseRoute(text, family, reading.complainer(section.name, entry));
    const options = this.hasOptions ? section.entries.get(`${entry.key}_options`) : undefined;
    if (!plain || !options) return plain;
    const attributes = parseRouteAttributes(
      unescapeValue(options.value),
      family,
      reading.complainer(section.name, options),
    );
    const route = attributes ? { ...plain, attributes } : plain;
    const problem = routeProblem(route);
    if (problem) reading.complainer(section.name, options, 'error')(...problem);
    return route;
  }
}
