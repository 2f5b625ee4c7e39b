// dnsconfd takes its servers over D-Bus. We call it with busctl, so that the runner needs no D-Bus code.

import { printable } from '../base/text.ts';
import { type Cancel, seconds, sleep } from '../base/time.ts';
import { type GlobalDns, RESOLVE_MODES } from '../config/global-dns.ts';
import { adviceToInstall } from '../config/missing-program.ts';
import { type NameServer, parseNameServer } from '../net/dns-syntax.ts';
import { formatPrefix, isLinkLocal, networkOf } from '../net/ip.ts';
import type { DnsBackend, DnsContext } from './backend.ts';
import type { DnsSource } from './entries.ts';
import { bareDomain, routeQueries } from './routing.ts';

const NAME = 'com.redhat.dnsconfd';
const MANAGER = [NAME, '/com/redhat/dnsconfd', `${NAME}.Manager`];
const BUS = ['org.freedesktop.DBus', '/org/freedesktop/DBus', 'org.freedesktop.DBus'];
/** The global servers rank with those of a profile that sets no `dns-priority`. */
const GLOBAL_PRIORITY = -100;
const TIME_LIMIT = seconds(10);
const POLL_INTERVAL = 50;

type Fields = Readonly<Record<string, string | number | readonly string[] | undefined>>;

/** Writes a dictionary of variants as busctl(1) reads it. */
function dictionaryWords(fields: Fields): (string | number)[] {
  const entries = Object.entries(fields).flatMap(([key, value]) => {
    if (typeof value === 'object') return value.length > 0 ? [[key, 'as', value.length, ...value]] : [];
    return value === undefined ? [] : [[key, typeof value === 'number' ? 'i' : 's', value]];
  });
  return [entries.length, ...entries.flat()];
}

/** The arguments of the method `Update`. To dnsconfd, a higher priority is the better one. */
export function updateArguments(sources: readonly DnsSource[], global: GlobalDns | undefined): string[] {
  const searched = (domains: readonly string[]): string[] => domains.filter((domain) => !domain.startsWith('~'));
  const describe = ({ address, port, tls, serverName }: NameServer, fields: Fields): Fields => ({
    ...{ address, port, protocol: tls ? 'dns+tls' : undefined, name: serverName, ca: global?.certificationAuthority },
    ...fields,
  });
  const ofGlobal = (global?.domains ?? []).flatMap(({ name, servers }) => {
    const domains = { routing_domains: [name === '*' ? '.' : name], search_domains: searched(global?.searches ?? []) };
    const parsed = servers.flatMap((text) => parseNameServer(text) ?? []);
    return parsed.map((server) => describe(server, { priority: GLOBAL_PRIORITY, ...domains }));
  });
  const ofDevices = routeQueries(sources).flatMap(({ source, domains, rest }) => {
    const routed = [...domains.map(bareDomain), ...(rest === 'none' ? [] : ['.'])];
    const subnets = source.networks?.filter(({ address }) => !isLinkLocal(address)) ?? [];
    const fields = {
      interface: source.name,
      priority: Math.min(-source.priority, 0x7fff_ffff),
      routing_domains: routed,
      search_domains: searched(global?.searches ?? domains),
      networks: [...new Set(subnets.map((subnet) => formatPrefix(networkOf(subnet))))],
    };
    // dnsconfd would send every query to a server that has no domains.
    return routed.length > 0 ? source.servers.map((server) => describe(server, fields)) : [];
  });
  const servers = [...ofGlobal, ...ofDevices];
  const mode = RESOLVE_MODES.indexOf(global?.resolveMode ?? 'backup');
  return ['aa{sv}u', servers.length, ...servers.flatMap(dictionaryWords), mode].map(String);
}

export class Dnsconfd implements DnsBackend {
  readonly stubAddress = '127.0.0.1';
  readonly #context: DnsContext;
  readonly #ended: () => void;
  #sent: string | undefined;
  #hasAnswered = false;
  #unwatch: Cancel | undefined;

  /** `ended` is called when dnsconfd exits, since it then forgets its servers. */
  constructor(context: DnsContext, ended: () => void) {
    this.#context = context;
    this.#ended = ended;
  }

  async update(sources: readonly DnsSource[], global: GlobalDns | undefined, force: boolean): Promise<void> {
    const args = updateArguments(sources, global);
    if (args.join('\n') === this.#sent && !force) return;
    this.#sent = undefined;
    const [serial, message] = await this.#busctl('call', ...MANAGER, 'Update', ...args);
    this.#hasAnswered = true;
    if (serial === 0) throw new Error(`dnsconfd refused the servers: ${message}; check the DNS settings`);
    await this.#awaitSerial(serial);
    const [pid] = await this.#busctl('call', ...BUS, 'GetConnectionUnixProcessID', 's', NAME);
    this.#sent = args.join('\n');
    this.#unwatch?.();
    this.#unwatch = this.#context.processes.onExit(pid, () => {
      this.#sent = undefined;
      this.#ended();
    });
  }

  async withdraw(): Promise<void> {
    this.#unwatch?.();
    if (!this.#hasAnswered) return;
    // If this fails, dnsconfd has gone, and its servers with it.
    await this.#busctl('call', ...MANAGER, 'Update', ...updateArguments([], undefined)).catch(() => {});
    this.#sent = undefined;
    this.#hasAnswered = false;
  }

  /** Names resolve only once dnsconfd has passed the update on to its resolver. */
  async #awaitSerial(serial: number): Promise<void> {
    const { clock } = this.#context;
    for (const end = clock.now() + TIME_LIMIT; clock.now() < end; ) {
      const [applied] = await this.#busctl('get-property', ...MANAGER, 'configuration_serial');
      if (applied >= serial) return;
      await sleep(clock, POLL_INTERVAL);
    }
    throw new Error('dnsconfd has not applied the servers; see its log, and that of unbound');
  }

  /** Resolves to the number that starts the reply, and to the rest of it. */
  async #busctl(...args: string[]): Promise<[number, string]> {
    const { host, files } = this.#context;
    const program = host.findProgram('busctl');
    if (program === undefined) throw new Error(`dns=dnsconfd needs busctl; ${adviceToInstall(files, 'busctl')}`);
    // The bus may start dnsconfd during a boot, but not again after someone has stopped it.
    const options = [`--auto-start=${!this.#hasAnswered}`, '--'];
    const { exitCode, output } = await host.run(program, [...options, ...args], { timeout: TIME_LIMIT });
    const [, number, rest = ''] = (exitCode === 0 && /^us? (\d+) ?(.*)/m.exec(output)) || [];
    if (number !== undefined) return [Number(number), printable(rest)];
    const fix = host.findProgram('dnsconfd') ? 'start dnsconfd.service' : adviceToInstall(files, 'dnsconfd');
    throw new Error(`dnsconfd did not answer: ${printable(output.trim()) || 'the time ran out'}; ${fix}`);
  }
}
