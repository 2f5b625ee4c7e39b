import { messageOf } from '../base/errors.ts';
import type { Config } from '../config/config.ts';
import type { DnsContext } from './backend.ts';
import type { Backends } from './backends.ts';
import { type DnsEntry, type DnsSource, rankEntries } from './entries.ts';
import { formatResolvConf, mergeResolvConf, type ResolvConf, throughStub, upstreamServers } from './resolv-conf.ts';
import { adviceForWriting, DNSMASQ_PID_FILE, NO_STUB_FILE, RUN_FILE, writeIfChanged } from './resolv-files.ts';
import { chooseSetup, type DnsSetup, SystemFile } from './system-file.ts';

export type { DnsEntry };

/** One element of the D-Bus property `Configuration`. The global settings have no device. */
export interface DnsConfiguration {
  readonly nameServers: readonly string[];
  readonly domains: readonly string[];
  readonly device?: string;
  readonly priority: number;
  readonly isVpn?: boolean;
}

export interface DnsFacts extends DnsSetup {
  readonly configuration: readonly DnsConfiguration[];
}

export interface DnsManagerOptions extends DnsContext {
  /** After a round that changed `facts` or resolv.conf: the time for D-Bus signals and the `dns-change` action. */
  readonly onChange?: () => void;
}

const RESOLVED_DIRECTORY = '/run/systemd/resolve';

/**
 * Applies the devices' DNS settings. Requests return at once, and those made meanwhile share one round of work.
 * Nothing is written before the first `update`. Failures are logged, never thrown.
 */
export class DnsManager {
  readonly #context: DnsManagerOptions;
  readonly #systemFile: SystemFile;
  #config: Config;
  #setup: DnsSetup | undefined;
  #backends: Backends | undefined;
  #entries: readonly DnsEntry[] | undefined;
  #sources: readonly DnsSource[] = [];
  #wanted: { force: boolean; restart: boolean } | undefined;
  #work: Promise<void> | undefined;
  #stopped = false;
  #announced = '';
  /** A problem that lasts is reported once. */
  #warnings = { last: new Set<string>(), current: new Set<string>() };

  constructor(options: DnsManagerOptions, config: Config) {
    this.#context = options;
    this.#config = config;
    this.#systemFile = new SystemFile(options, this.#warn);
  }

  get facts(): DnsFacts {
    const global = this.#config.globalDns?.domains ?? [];
    const fixed = global.map(({ name, servers }) => ({ nameServers: servers, domains: name === '*' ? [] : [name] }));
    const serving = this.#sources.filter(({ servers }) => servers.length > 0);
    const configuration = [
      ...fixed.map((each) => ({ ...each, priority: 0 })),
      ...serving.map(({ nameServers, searchDomains: domains, name: device, priority, isVpn }) => {
        return { nameServers, domains, device, priority, ...(isVpn && { isVpn }) };
      }),
    ];
    return { ...this.#currentSetup(), configuration };
  }

  /**
   * Takes the complete list of entries. Among equals, the earlier one wins. Call it after a change of host name too.
   */
  update(entries: readonly DnsEntry[]): void {
    this.#entries = entries;
    this.#request();
  }

  reconfigure(config: Config): void {
    this.#config = config;
    this.#setup = undefined;
    this.#request();
  }

  /** Writes and sends everything again, changed or not. With `restart`, dnsmasq also rereads its own options. */
  rewrite({ restart = false } = {}): void {
    this.#request(true, restart);
  }

  /**
   * Resolves when the pending work is done. The runner awaits this and exits without `stop`, so dnsmasq keeps running.
   */
  async settled(): Promise<void> {
    while (this.#work) await this.#work;
  }

  /** Names still resolve afterwards: dnsmasq ends, and resolv.conf goes back to the servers behind it. */
  async stop(): Promise<void> {
    if (this.#stopped) return;
    this.#stopped = true;
    await this.settled();
    if (!this.#backends) return;
    await this.#guarded(async () => {
      if (this.#currentSetup().mode === 'dnsmasq') await this.#publish(this.#upstream(), undefined, false);
      await this.#backends?.stop();
    });
  }

  readonly #warn = (message: string): void => {
    const { last, current } = this.#warnings;
    if (!last.has(message) && !current.has(message)) this.#context.log('warning', 'DNS', message);
    current.add(message);
  };

  #currentSetup(): DnsSetup {
    this.#setup ??= chooseSetup(this.#context, this.#config.main);
    return this.#setup;
  }

  #upstream(): ResolvConf {
    return mergeResolvConf(this.#sources, this.#config.globalDns, this.#context.host.hostname());
  }

  #request(force = false, restart = false): void {
    if (this.#stopped || !this.#entries) return;
    this.#wanted = { force: force || !!this.#wanted?.force, restart: restart || !!this.#wanted?.restart };
    this.#work ??= Promise.resolve().then(async () => {
      for (let wanted = this.#wanted; wanted; wanted = this.#wanted) {
        this.#wanted = undefined;
        await this.#guarded(() => this.#round(wanted.force, wanted.restart));
      }
      this.#work = undefined;
    });
  }

  async #guarded(work: () => Promise<void>): Promise<void> {
    this.#warnings = { last: this.#warnings.current, current: new Set() };
    await work().catch((error: unknown) => this.#warn(`DNS settings are not applied: ${messageOf(error)}`));
  }

  async #round(force: boolean, restart: boolean): Promise<void> {
    this.#sources = rankEntries(this.#entries ?? [], this.#warn);
    const stub = await this.#updateBackends(force, restart);
    const upstream = this.#upstream();
    const unlisted = upstream.nameServers.length === 0 && upstreamServers(this.#sources, this.#config.globalDns)[0];
    if (unlisted && stub === undefined) {
      this.#warn(`resolv.conf cannot ask ${unlisted.address} over TLS or on another port; set dns=systemd-resolved`);
    }
    await this.#publish(upstream, stub, force);
    const state = JSON.stringify([this.facts, upstream, stub]);
    if (state === this.#announced) return;
    this.#announced = state;
    this.#context.onChange?.();
  }

  async #updateBackends(force: boolean, restart: boolean): Promise<string | undefined> {
    const { main, globalDns: global } = this.#config;
    const { mode } = this.#currentSetup();
    const inInitrd = main.configureAndQuit === 'initrd';
    if (inInitrd && mode !== 'dnsconfd') return undefined;
    const { files } = this.#context;
    const alsoResolved = !inInitrd && main.systemdResolved && files.stat(RESOLVED_DIRECTORY) !== undefined;
    const wantsNone = !alsoResolved && (mode === 'default' || mode === 'none');
    // A dnsmasq from an earlier run has to be ended.
    if (wantsNone && !this.#backends && !files.stat(DNSMASQ_PID_FILE)) return undefined;
    if (mode === 'systemd-resolved' && global?.domains.length) {
      this.#warn('systemd-resolved takes no [global-dns-domain-*] servers; set DNS= in resolved.conf instead');
    }
    this.#backends ??= new (await import('./backends.ts')).Backends(this.#context, this.#warn, () => this.#request());
    return this.#backends.update({ mode, alsoResolved, sources: this.#sources, global, force, restart });
  }

  async #publish(upstream: ResolvConf, stub: string | undefined, force: boolean): Promise<void> {
    const conf = stub === undefined ? upstream : throughStub(upstream, stub);
    this.#writeRunFile(NO_STUB_FILE, upstream, force);
    const runFileChanged = this.#writeRunFile(RUN_FILE, conf, force);
    const inInitrd = this.#config.main.configureAndQuit === 'initrd';
    await this.#systemFile.publish(this.#currentSetup().rcManager, inInitrd, { conf, force, runFileChanged });
  }

  #writeRunFile(path: string, conf: ResolvConf, force: boolean): boolean {
    try {
      return writeIfChanged(this.#context.files, path, formatResolvConf(conf), force);
    } catch (error) {
      this.#warn(`${messageOf(error)}; ${adviceForWriting(error)}`);
      return false;
    }
  }
}
