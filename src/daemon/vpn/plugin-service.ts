import { fromUtf8 } from '../../base/bytes.ts';
import { messageOf } from '../../base/errors.ts';
import { type Cancel, type Clock, type Duration, formatDuration, seconds } from '../../base/time.ts';
import type { Daemons, Platform } from '../../platform-api.ts';
import { askBus, BUS, type Connection, type Incoming, ownerOf } from '../dbus/bus/message.ts';
import { MANAGER_PATH, NM } from '../dbus/names.ts';
import { VpnEnding } from './ending.ts';
import type { VpnPlugin } from './plugins.ts';

export const PLUGIN_OBJECT = { path: `${MANAGER_PATH}/VPN/Plugin`, interface: `${NM}.VPN.Plugin` };

const START_TIMEOUT = seconds(20);
/** A plug-in gets this long for each of `Disconnect` and SIGTERM. */
const STOP_PATIENCE = seconds(3);
/** A process that has left the bus is about to exit, and its status says more. */
const EXIT_PATIENCE = seconds(1);
const MAX_LINE_LENGTH = 4096;

/** Resolves when the work has settled, or after `limit` if that is sooner. */
export function atMost(clock: Clock, limit: Duration, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const cancel = clock.at(clock.now() + limit, resolve);
    const finish = (): void => {
      cancel();
      resolve();
    };
    work.then(finish, finish);
  });
}

export interface ServiceOptions {
  readonly platform: Platform;
  readonly bus: Connection;
  readonly plugin: VpnPlugin;
  /** Is added to the program's environment. */
  readonly environment: Readonly<Record<string, string>>;
  heard(signal: Incoming): void;
  printed(line: string): void;
  /** The plug-in has gone without being asked to. */
  ended(ending: VpnEnding): void;
}

let lastNumber = 0;

/** A plug-in's process, and its name on the bus. */
export class PluginService {
  busName: string;
  readonly #options: ServiceOptions;
  readonly #rules: string[] = [];
  readonly #stopListening: Cancel;
  #owner: string | undefined;
  #process: { readonly pid: number; readonly daemons: Daemons } | undefined;
  /** How the process ended, in words. */
  #exit: string | undefined;
  #markExited = (): void => {};
  readonly #exited = new Promise<void>((resolve) => {
    this.#markExited = resolve;
  });
  #markArrived = (): void => {};
  readonly #arrived = new Promise<void>((resolve) => {
    this.#markArrived = resolve;
  });
  #launching: Promise<void> = Promise.resolve();
  #partialLine = '';

  constructor(options: ServiceOptions) {
    this.#options = options;
    this.busName = options.plugin.service;
    this.#stopListening = options.bus.onSignal((signal) => this.#hear(signal));
  }

  /** Resolves once the plug-in is on the bus. */
  async start(): Promise<void> {
    const { platform, plugin } = this.#options;
    this.#launching = this.#launch();
    await this.#launching;
    await atMost(platform.clock, START_TIMEOUT, Promise.race([this.#arrived, this.#exited]));
    if (this.#owner !== undefined) return;
    const fix = `check that the bus has read the plug-in's policy, which lets it own ${this.busName}`;
    if (this.#exit !== undefined)
      throw new VpnEnding('service-start-failed', `${plugin.program} ${this.#exit} before it joined D-Bus; ${fix}`);
    const problem = `${plugin.program} did not join D-Bus within ${formatDuration(START_TIMEOUT)}`;
    throw new VpnEnding('service-start-timeout', `${problem}; ${fix}`);
  }

  call(member: string, signature = '', ...body: unknown[]): Promise<unknown[]> {
    return this.#options.bus.call(this.#owner ?? '', { ...PLUGIN_OBJECT, member, signature, body });
  }

  /** Has the plug-in disconnect, and ends it if we started it. It never rejects. */
  async stop(): Promise<void> {
    const { bus, platform } = this.#options;
    await this.#launching.catch(() => {});
    this.#stopListening();
    for (const rule of this.#rules) askBus(bus, 'RemoveMatch', 's', rule).catch(() => {});
    if (this.#owner !== undefined) await atMost(platform.clock, STOP_PATIENCE, this.call('Disconnect'));
    if (!this.#process) return;
    const { pid, daemons } = this.#process;
    // A plug-in that was killed leaves its client, and so the tunnel, in its process group.
    if (this.#exit !== undefined) return daemons.signal(-pid, 'SIGTERM');
    daemons.signal(pid, 'SIGTERM');
    await atMost(platform.clock, STOP_PATIENCE, this.#exited);
    daemons.signal(-pid, this.#exit === undefined ? 'SIGKILL' : 'SIGTERM');
  }

  async #launch(): Promise<void> {
    const { bus, plugin, platform, environment } = this.#options;
    // A process from before a crash of the daemon may still hold a name.
    while (plugin.supportsMultiple) {
      this.busName = `${plugin.service}.Connection_${++lastNumber}`;
      if ((await ownerOf(bus, this.busName)) === undefined) break;
    }
    this.#rules.push(
      `type='signal',sender='${BUS}',interface='${BUS}',member='NameOwnerChanged',arg0='${this.busName}'`,
      `type='signal',sender='${this.busName}',interface='${PLUGIN_OBJECT.interface}'`,
    );
    await Promise.all(this.#rules.map((rule) => askBus(bus, 'AddMatch', 's', rule)));
    // Somebody may have started the plug-in by hand, to debug it.
    const owner = await ownerOf(bus, this.busName);
    if (owner !== undefined) return this.#ownerChanged(owner);
    const daemons = await platform.host.daemons();
    const args = plugin.supportsMultiple ? ['--bus-name', this.busName] : [];
    const exited = (status: number | undefined, signal?: string): void => {
      this.#exit = signal === undefined ? `exited with ${status}` : `died of ${signal}`;
      this.#markExited();
    };
    const output = (bytes: Uint8Array): void => this.#print(bytes);
    try {
      this.#process = { daemons, pid: await daemons.start(plugin.program, args, { output, exited }, environment) };
    } catch (error) {
      throw new VpnEnding('service-start-failed', `${messageOf(error)}; install the plug-in again`);
    }
  }

  #print(bytes: Uint8Array): void {
    const lines = `${this.#partialLine}${fromUtf8(bytes)}`.split('\n');
    this.#partialLine = (lines.pop() ?? '').slice(0, MAX_LINE_LENGTH);
    for (const line of lines) if (line.trim() !== '') this.#options.printed(line.trim());
  }

  #hear(signal: Incoming): void {
    if (signal.sender === this.#owner && signal.interface === PLUGIN_OBJECT.interface) this.#options.heard(signal);
    if (signal.sender !== BUS || signal.member !== 'NameOwnerChanged') return;
    const [name, , owner] = signal.body();
    if (name === this.busName) this.#ownerChanged(String(owner));
  }

  #ownerChanged(owner: string): void {
    const { platform, plugin, ended } = this.#options;
    if (this.#owner === undefined && owner !== '') {
      this.#owner = owner;
      this.#markArrived();
    } else if (this.#owner !== undefined && owner !== this.#owner) {
      void atMost(platform.clock, this.#process ? EXIT_PATIENCE : 0, this.#exited).then(() => {
        const problem = `the plug-in ${plugin.name} ${this.#exit ?? 'has left D-Bus'}`;
        ended(new VpnEnding('service-stopped', `${problem}; see what it printed, and activate the profile again`));
      });
    }
  }
}
