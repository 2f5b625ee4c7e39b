import { type Cancel, seconds } from '../base/time.ts';
import type { GlobalDns } from '../config/global-dns.ts';
import { adviceToInstall } from '../config/missing-program.ts';
import { ETC_DIRECTORY, RUN_DIRECTORY } from '../config/paths.ts';
import { isPlainDeviceName, type NameServer, parseNameServer } from '../net/dns-syntax.ts';
import { type DnsBackend, type DnsContext, runHelper } from './backend.ts';
import type { DnsSource } from './entries.ts';
import { scopedAddress } from './resolv-conf.ts';
import { DNSMASQ_PID_FILE as PID_FILE, writeIfChanged } from './resolv-files.ts';
import { bareDomain, reverseZones, routeQueries } from './routing.ts';

const SERVERS_FILE = `${RUN_DIRECTORY}/nm-configure-dnsmasq.servers`;
const OPTIONS_DIRECTORY = `${ETC_DIRECTORY}/dnsmasq.d`;
const STUB_ADDRESS = '127.0.0.1';

/**
 * Formats dnsmasq's `server=` lines. An empty domain means all other domains. TLS servers are left out, as dnsmasq has
 * no TLS.
 */
function serverLines(servers: readonly NameServer[], domains: readonly string[], device?: string): string[] {
  return servers
    .filter(({ tls }) => !tls)
    .flatMap((server) => {
      const port = server.port === undefined ? '' : `#${server.port}`;
      const via = device !== undefined && server.scope === undefined && isPlainDeviceName(device) ? `@${device}` : '';
      return domains.map((domain) => `server=${domain && `/${domain}/`}${scopedAddress(server)}${port}${via}\n`);
    });
}

export function formatServersFile(sources: readonly DnsSource[], global: GlobalDns | undefined): string {
  const fixed = (global?.domains ?? []).flatMap(({ name, servers }) =>
    serverLines(
      servers.flatMap((text) => parseNameServer(text) ?? []),
      [name === '*' ? '' : name],
    ),
  );
  const learnt = (global?.domains.length ? [] : routeQueries(sources)).flatMap(({ source, domains, rest }) => {
    const zones = [...(rest === 'none' ? [] : ['']), ...domains.map(bareDomain)];
    const reverse = (source.networks ?? []).flatMap(reverseZones);
    // A server on this machine must not be bound to the device whose profile named it.
    const isLocal = ({ address }: NameServer): boolean => address === '::1' || address.startsWith('127.');
    return source.servers.flatMap((server) =>
      serverLines([server], [...zones, ...reverse], isLocal(server) ? undefined : source.name),
    );
  });
  return [...new Set([...fixed, ...learnt])].join('');
}

/**
 * dnsmasq puts itself in the background, so it outlives a runner that quits and a later process can adopt it.
 * It rereads its servers from a file on SIGHUP, which needs no message bus.
 */
export class Dnsmasq implements DnsBackend {
  readonly stubAddress = STUB_ADDRESS;
  readonly #context: DnsContext;
  readonly #onDeath: () => void;
  #watched: { readonly pid: number; readonly cancel: Cancel } | undefined;

  constructor(context: DnsContext, onDeath: () => void) {
    this.#context = context;
    this.#onDeath = onDeath;
  }

  async update(sources: readonly DnsSource[], global: GlobalDns | undefined, force: boolean): Promise<void> {
    const { files, processes } = this.#context;
    const changed = writeIfChanged(files, SERVERS_FILE, formatServersFile(sources, global), force);
    const running = this.#running();
    const pid = running?.isOurs ? running.pid : await this.#start();
    if (changed && pid === running?.pid) processes.signal(pid, 'SIGHUP');
    if (this.#watched?.pid === pid) return;
    this.#watched?.cancel();
    this.#watched = { pid, cancel: processes.onExit(pid, this.#onDeath) };
  }

  async withdraw(): Promise<void> {
    const { clock, files, processes } = this.#context;
    this.#watched?.cancel();
    this.#watched = undefined;
    const pid = this.#running()?.pid;
    if (pid === undefined) return;
    // We wait for it to exit, because the next dnsmasq needs its port.
    await new Promise<void>((resolve) => {
      const done = (): void => {
        for (const cancel of waits) cancel();
        resolve();
      };
      processes.signal(pid, 'SIGTERM');
      const waits = [processes.onExit(pid, done), clock.at(clock.now() + seconds(2), done)];
    });
    // dnsmasq has dropped its privileges, so it cannot remove its own pid file.
    files.remove(PID_FILE);
  }

  /**
   * Finds the running dnsmasq. A pid file survives a crash and pids are reused, so the process's arguments must name
   * that file too.
   */
  #running(): { readonly pid: number; readonly isOurs: boolean } | undefined {
    const { files } = this.#context;
    const pid = Number(/^\d{1,9}$/m.exec(files.readText(PID_FILE) ?? '')?.[0] ?? 0);
    const args = pid > 1 ? (files.readText(`/proc/${pid}/cmdline`) ?? '').split('\0') : [];
    if (!args.includes(`--pid-file=${PID_FILE}`)) return undefined;
    return { pid, isOurs: args.includes(`--servers-file=${SERVERS_FILE}`) };
  }

  async #start(): Promise<number> {
    const { files, host } = this.#context;
    await this.withdraw();
    const program = host.findProgram('dnsmasq');
    if (program === undefined) {
      throw new Error(`dnsmasq is not installed; ${adviceToInstall(files, 'dnsmasq')}, or change dns= in [main]`);
    }
    await runHelper(host, program, [
      '--conf-file=/dev/null',
      '--no-resolv',
      '--no-hosts',
      '--bind-interfaces',
      `--listen-address=${STUB_ADDRESS}`,
      '--cache-size=400',
      '--clear-on-reload',
      `--pid-file=${PID_FILE}`,
      `--servers-file=${SERVERS_FILE}`,
      ...(files.stat(OPTIONS_DIRECTORY)?.kind === 'directory' ? [`--conf-dir=${OPTIONS_DIRECTORY}`] : []),
    ]);
    const pid = this.#running()?.pid;
    if (pid === undefined) throw new Error(`dnsmasq left no pid file; remove any pid-file from ${OPTIONS_DIRECTORY}`);
    return pid;
  }
}
