import { messageOf } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import { type Cancel, type Duration, type Instant, seconds, sleep } from '../base/time.ts';
import { adviceToInstall } from '../config/missing-program.ts';
import type { Link } from '../net/link.ts';
import type { Closable, Daemons, Platform, ServiceSockets } from '../platform-api.ts';
import { ControlConnection, commandName } from './control.ts';
import { type Driver, findOtherSupplicant, findOwnSupplicant } from './other-supplicants.ts';
import { CONTROL_DIRECTORY, linkDirectory, removeLinkFiles } from './paths.ts';

const START_TIMEOUT = seconds(20);
const STOP_TIMEOUT = seconds(3);
const LONGEST_RESTART_DELAY = seconds(30);

export interface SupplicantOptions {
  readonly link: Link;
  readonly driver: Driver;
  /** The bridge of which the link is a port. It takes the frames that are sent to the port's own address. */
  readonly bridge?: string;
}

export interface SupplicantListener {
  /** A line such as `CTRL-EVENT-EAP-SUCCESS …`. */
  event(line: string): void;
  /** The supplicant died or was replaced, and a new one runs that knows no network. */
  restarted(): void;
  /** The supplicant died, and a new one could not be started. Further attempts follow. */
  lost(reason: string): void;
}

interface Process {
  readonly pid: number;
  /** Resolves to how the process ended. */
  readonly ended: Promise<string>;
  isRunning: boolean;
  unwatch?: Cancel;
}

/** By link name. A second user of a link would take the first one's supplicant for a leftover, and adopt it. */
const usersByPlatform = new WeakMap<Platform, Map<string, Supplicant>>();

/** One wpa_supplicant on one link. It is configured over its control socket alone, so no file holds a password. */
export class Supplicant {
  /** Whether `start` took over a supplicant that an earlier process of ours had left running, with its networks. */
  adopted = false;
  readonly #platform: Platform;
  readonly #log: Log;
  readonly #options: SupplicantOptions;
  readonly #listener: SupplicantListener;
  #process?: Process;
  #connection?: ControlConnection;
  #starting?: Promise<void>;
  #isWanted = false;
  #hasStarted = false;
  #startedAt: Instant = 0;
  #restartDelay: Duration = 0;
  #cancelRestart?: Cancel;
  /** The bridge on which the supplicant listens as well as on the link. */
  #bridge?: string;
  #unicastWatch?: Closable;

  constructor(platform: Platform, log: Log, options: SupplicantOptions, listener: SupplicantListener) {
    this.#platform = platform;
    this.#log = log;
    this.#options = options;
    this.#listener = listener;
  }

  /** The supplicant has died or hung, and `restarted` or `lost` will follow. */
  get isRestarting(): boolean {
    return this.#isWanted && this.#hasStarted && !this.#connection?.isOpen;
  }

  /** Rejects with a message for the user. */
  start(): Promise<void> {
    const { name } = this.#options.link;
    const users = usersByPlatform.get(this.#platform) ?? new Map<string, Supplicant>();
    const user = users.get(name);
    if (user && user !== this && user.#isWanted)
      return Promise.reject(new Error(`another profile already logs ${name} in; keep the log-in in only one of them`));
    usersByPlatform.set(this.#platform, users.set(name, this));
    this.#isWanted = true;
    this.#starting = this.#start();
    return this.#starting;
  }

  request(command: string): Promise<string> {
    return this.#connection?.request(command) ?? Promise.reject(new Error('wpa_supplicant is not running'));
  }

  /** Rejects unless the reply is `OK`. */
  async command(command: string): Promise<void> {
    if ((await this.request(command)).trim() !== 'OK')
      throw new Error(`wpa_supplicant refused ${commandName(command)}`);
  }

  /** Ends the supplicant. It sends no EAPOL-Logoff, so a switch leaves the port open. */
  async stop(): Promise<void> {
    this.#isWanted = false;
    this.#cancelRestart?.();
    await this.#starting?.catch(() => {});
    await this.#terminate();
    const { name } = this.#options.link;
    const users = usersByPlatform.get(this.#platform);
    if (users?.get(name) !== this) return;
    users.delete(name);
    removeLinkFiles(this.#platform.files, name);
  }

  /** Lets the supplicant run on, for the next process to adopt. */
  leave(): void {
    this.#isWanted = false;
    this.#cancelRestart?.();
    this.#disconnect();
    this.#process?.unwatch?.();
    this.#process = undefined;
  }

  async #start(): Promise<void> {
    const { clock, files, host, sockets } = this.#platform;
    const { link, driver, bridge } = this.#options;
    const daemons = await host.daemons();
    const services = bridge === undefined ? undefined : await sockets.services();
    this.#startedAt = clock.now();
    this.#connect(daemons);
    const own = this.#connection && findOwnSupplicant(files, link);
    const leftover = own && this.#adopt(daemons, own.pid);
    this.adopted = own?.driver === driver && (own.bridge === undefined || own.bridge === bridge);
    if (this.adopted) this.#bridge = own?.bridge;
    try {
      if (!this.adopted) await this.#terminate();
      const process = this.adopted && leftover ? leftover : await this.#spawn(daemons);
      await this.command('ATTACH');
      this.#hasStarted = true;
      void process.ended.then((how) => this.#process === process && this.#died(how));
      if (services && this.#bridge === undefined) this.#watchForUnicast(services);
    } catch (error) {
      await this.#terminate();
      throw error;
    }
  }

  /**
   * A supplicant that listens on the bridge gets each frame for the PAE group address twice, through two sockets. A late
   * copy of an earlier request then wrecks the exchange. So it listens there only for a switch that needs it.
   */
  #watchForUnicast(services: ServiceSockets): void {
    const replace = (): void => {
      this.#unicastWatch?.close();
      this.#bridge = this.#options.bridge;
      this.#starting = this.#terminate().then(() => void (this.#isWanted && this.#restartLater()));
    };
    try {
      this.#unicastWatch = services.unicastEapol(this.#options.link, replace);
    } catch {
      replace();
    }
  }

  #adopt(daemons: Daemons, pid: number): Process {
    let unwatch: Cancel | undefined;
    const ended = new Promise<string>((resolve) => {
      unwatch = daemons.onExit(pid, () => resolve('ended'));
    });
    return this.#track({ pid, ended, unwatch, isRunning: true });
  }

  #track(process: Process): Process {
    void process.ended.then(() => {
      process.isRunning = false;
    });
    this.#process = process;
    return process;
  }

  async #spawn(daemons: Daemons): Promise<Process> {
    const { clock, files, host } = this.#platform;
    const { link, driver } = this.#options;
    const other = findOtherSupplicant(files, link);
    if (other) throw new Error(`another program runs ${other} on this link; stop it, or leave the link to it`);
    const program = host.findProgram('wpa_supplicant');
    if (!program) throw new Error(`wpa_supplicant is not installed; ${adviceToInstall(files, 'wpa_supplicant')}`);

    // A supplicant that outlives us would die of SIGPIPE if it wrote to our pipe, so its errors go to a file.
    const errorLog = `${linkDirectory(link.name)}/errors`;
    files.replace(errorLog, '', 0o600);
    const args = [`-i${link.name}`, `-D${driver}`, `-C${CONTROL_DIRECTORY}`, '-qq', `-f${errorLog}`];
    if (this.#bridge !== undefined) args.push(`-b${this.#bridge}`);
    let exited: (status: number | undefined, signal?: string) => void = () => {};
    const ended = new Promise<string>((resolve) => {
      exited = (status, signal) => resolve(signal ? `was ended by ${signal}` : `exited with status ${status}`);
    });
    const process = this.#track({ pid: await daemons.start(program, args, { exited }), ended, isRunning: true });

    // Nothing announces that the control socket is there.
    for (let pause = 1; !this.#connect(daemons); pause = Math.min(pause + 0.5, 100)) {
      if (!process.isRunning) {
        const said = files.readText(errorLog)?.trim().split('\n').slice(0, 3).join('; ');
        throw new Error(`wpa_supplicant ${await ended} at its start${said ? `: ${said}` : ''}`);
      }
      if (!this.#isWanted || clock.now() > this.#startedAt + START_TIMEOUT)
        throw new Error('wpa_supplicant did not open its control socket');
      await sleep(clock, pause);
    }
    return process;
  }

  #connect(daemons: Daemons): boolean {
    const { name } = this.#options.link;
    this.#connection = ControlConnection.open(daemons, this.#platform.clock, `${CONTROL_DIRECTORY}/${name}`, {
      event: (line) => {
        // Some events carry keys, such as those of WPS, so only the first word is logged.
        this.#log('debug', 'SUPPLICANT', `${name}: ${line.split(' ', 1)[0]}`);
        this.#listener.event(line);
      },
      hung: () => this.#process?.isRunning && daemons.signal(this.#process.pid, 'SIGKILL'),
    });
    return this.#connection !== undefined;
  }

  #disconnect(): void {
    this.#unicastWatch?.close();
    this.#connection?.close();
    this.#connection = undefined;
  }

  async #terminate(): Promise<void> {
    const { clock, host } = this.#platform;
    const process = this.#process;
    this.#process = undefined;
    // A supplicant lingers for 100 ms at its exit if anyone still listens to its events.
    await this.request('DETACH').catch(() => {});
    this.#disconnect();
    if (!process?.isRunning) return;
    const daemons = await host.daemons();
    daemons.signal(process.pid, 'SIGTERM');
    await new Promise<void>((resolve) => {
      const cancel = clock.at(clock.now() + STOP_TIMEOUT, () => {
        daemons.signal(process.pid, 'SIGKILL');
        resolve();
      });
      void process.ended.then(cancel).then(resolve);
    });
    process.unwatch?.();
  }

  #died(how: string): void {
    this.#process = undefined;
    this.#disconnect();
    if (!this.#isWanted) return;
    this.#log('warning', 'SUPPLICANT', `${this.#options.link.name}: wpa_supplicant ${how}; starting it again`);
    if (this.#platform.clock.now() > this.#startedAt + LONGEST_RESTART_DELAY) this.#restartDelay = 0;
    this.#restartLater();
  }

  #restartLater(): void {
    const { clock } = this.#platform;
    this.#cancelRestart = clock.at(clock.now() + this.#restartDelay, () => {
      this.start().then(
        () => this.#isWanted && this.#listener.restarted(),
        (error) => {
          if (!this.#isWanted) return;
          this.#restartLater();
          this.#listener.lost(messageOf(error));
        },
      );
    });
    this.#restartDelay = Math.min(this.#restartDelay * 2 || 250, LONGEST_RESTART_DELAY);
  }
}
