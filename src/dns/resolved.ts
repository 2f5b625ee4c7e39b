import { adviceToInstall } from '../config/missing-program.ts';
import type { NameServer } from '../net/dns-syntax.ts';
import { familyOf } from '../net/ip.ts';
import { type DnsBackend, type DnsContext, runHelper } from './backend.ts';
import type { DnsSource } from './entries.ts';
import { type DnsRoute, routeQueries } from './routing.ts';

/** The arguments of each resolvectl verb for one link. An empty list restores the default. */
export type LinkSettings = Readonly<Record<string, readonly string[]>>;

const LOOPBACK_INDEX = 1;

/** resolved refuses a whole list that names one of its own addresses. */
const OWN_ADDRESSES = ['127.0.0.53', '127.0.0.54'];

function formatServer({ address, port, serverName }: NameServer): string {
  const endpoint = port === undefined ? address : `${familyOf(address) === 6 ? `[${address}]` : address}:${port}`;
  return serverName === undefined ? endpoint : `${endpoint}#${serverName}`;
}

function settingsOf(sources: readonly DnsSource[], routes: readonly DnsRoute[]): LinkSettings {
  const named = (key: 'mdns' | 'llmnr' | 'dnsOverTls' | 'dnssec', partly: string): string[] => {
    const name = ['no', partly, 'yes'][Math.max(...sources.map((source) => source[key] ?? -1))];
    return name === undefined ? [] : [name];
  };
  const asked = routes.filter(({ domains, rest }) => domains.length > 0 || rest !== 'none');
  const servers = asked
    .flatMap(({ source }) => source.servers)
    .filter(({ address }) => !OWN_ADDRESSES.includes(address));
  const chosenTls = named('dnsOverTls', 'opportunistic');
  // systemd-resolved sets DNS over TLS per link, not per server. If every server asks for TLS, it is required for the
  // link.
  const impliedTls = servers.length > 0 && servers.every(({ tls }) => tls) ? ['yes'] : [];
  // Servers come last, so that no query reaches them under the old rules.
  return {
    domain: [...new Set(asked.flatMap(({ domains, rest }) => (rest === 'exclusive' ? [...domains, '~.'] : domains)))],
    'default-route': [asked.some(({ rest }) => rest !== 'none') ? 'yes' : 'no'],
    mdns: named('mdns', 'resolve'),
    llmnr: named('llmnr', 'resolve'),
    dnsovertls: chosenTls.length > 0 ? chosenTls : impliedTls,
    dnssec: named('dnssec', 'allow-downgrade'),
    dns: [...new Set(servers.map(formatServer))],
  };
}

/** By link index, for the links that have anything to tell. */
export function planLinks(sources: readonly DnsSource[]): Map<number, LinkSettings> {
  const links = new Map<number, { sources: DnsSource[]; routes: DnsRoute[] }>();
  for (const source of sources) {
    if (source.index === LOOPBACK_INDEX) continue;
    const link = links.get(source.index) ?? { sources: [], routes: [] };
    link.sources.push(source);
    links.set(source.index, link);
  }
  for (const route of routeQueries(sources)) links.get(route.source.index)?.routes.push(route);
  const saysSomething = (settings: LinkSettings): boolean =>
    Object.entries(settings).some(([verb, values]) => verb !== 'default-route' && values.length > 0);
  const planned = Array.from(links, ([index, link]) => [index, settingsOf(link.sources, link.routes)] as const);
  return new Map(planned.filter(([, settings]) => saysSomething(settings)));
}

/**
 * Drives systemd-resolved with resolvectl, so that the runner needs no D-Bus code. The settings survive a restart of
 * resolved.
 */
export class Resolved implements DnsBackend {
  readonly stubAddress = '127.0.0.53';
  readonly #context: DnsContext;
  readonly #sent = new Map<number, Map<string, string>>();
  /** The links that no longer have any setting that an earlier process sent. */
  readonly #seen = new Set<number>();

  constructor(context: DnsContext) {
    this.#context = context;
  }

  async update(sources: readonly DnsSource[], _global: unknown, force: boolean): Promise<void> {
    const links = planLinks(sources);
    for (const index of this.#sent.keys()) if (!links.has(index)) await this.#revert(index);
    // A link that now has no DNS settings may still have the servers of an earlier run.
    for (const { index } of sources) {
      if (!this.#seen.has(index) && !links.has(index) && this.#hasSettings(index)) await this.#revert(index);
      this.#seen.add(index);
    }
    const failures: unknown[] = [];
    for (const [index, settings] of links) {
      await this.#configure(index, settings, force).catch((error: unknown) => failures.push(error));
      // One failing link must not keep the others from being updated. After two failures the resolver is probably down,
      // and each further call would wait for a timeout.
      if (failures.length > 1) break;
    }
    if (failures.length > 0) throw failures[0];
  }

  async withdraw(): Promise<void> {
    for (const index of this.#sent.keys()) await this.#revert(index);
  }

  async #configure(index: number, settings: LinkSettings, force: boolean): Promise<void> {
    // Each call starts a process, so only what changed is sent. What an earlier process has set is not known, though.
    const isBlank = !this.#hasSettings(index);
    const sent = this.#sent.get(index) ?? new Map(isBlank ? Object.keys(settings).map((verb) => [verb, '']) : []);
    this.#sent.set(index, sent);
    for (const [verb, values] of Object.entries(settings)) {
      if (sent.get(verb) === values.join(' ') && !force) continue;
      sent.delete(verb);
      await this.#resolvectl(verb, index, values.length > 0 ? values : ['']);
      sent.set(verb, values.join(' '));
    }
  }

  #hasSettings(index: number): boolean {
    return this.#context.files.stat(`/run/systemd/resolve/netif/${index}`) !== undefined;
  }

  async #revert(index: number): Promise<void> {
    this.#sent.delete(index);
    // This fails for a link that has been deleted, which resolved has then forgotten anyway.
    await this.#resolvectl('revert', index, []).catch((error: Error) =>
      this.#context.log('debug', 'DNS', error.message),
    );
  }

  async #resolvectl(verb: string, index: number, values: readonly string[]): Promise<void> {
    const { host, files } = this.#context;
    const program = host.findProgram('resolvectl');
    if (program === undefined) {
      throw new Error(`resolvectl is missing; ${adviceToInstall(files, 'resolvectl')}, or change dns= in [main]`);
    }
    await runHelper(host, program, [verb, String(index), ...values]);
  }
}
