import { fromUtf8 } from '../base/bytes.ts';
import { type Cancel, seconds } from '../base/time.ts';
import { adviceToInstall } from '../config/missing-program.ts';
import { RUN_DIRECTORY } from '../config/paths.ts';
import type { Daemons, Platform } from '../platform-api.ts';
import { quote } from './options.ts';
import { type Exit, endsSession, type Negotiated, readLine } from './pppd-log.ts';

const DIRECTORY = `${RUN_DIRECTORY}/nm-configure-ppp`;
/** A peer that has gone does not acknowledge the end of the session, and pppd would wait for that. */
const STOP_TIMEOUT = seconds(3);
const MAX_LOG_LINES = 50;

/** What the next process needs in order to adopt a pppd. */
interface SessionFile {
  readonly pid: number;
  /** These lack the password. */
  readonly options: string;
  readonly negotiated: Negotiated;
}

/** One run of pppd, which is one attempt at a session. It outlives us unless it is stopped. */
export class Pppd {
  negotiated: Negotiated = {};
  options = '';
  /** The last lines of its log, up to the end of the session or the request to stop. */
  readonly log: string[] = [];
  exit: Exit | undefined;
  #hasEndedSession = false;
  #isStopping = false;
  #isLeft = false;
  #pid: number | undefined;
  #daemons: Daemons | undefined;
  #starting: Promise<void> | undefined;
  #unwatch: Cancel | undefined;
  #resolveExit = (): void => {};
  readonly #exited = new Promise<void>((resolve) => {
    this.#resolveExit = resolve;
  });
  readonly #platform: Platform;
  readonly #optionsPath: string;
  readonly #sessionPath: string;
  readonly #changed: (line?: string) => void;

  /** `name` is that of the device that dials. */
  constructor(platform: Platform, name: string, changed: (line?: string) => void = () => {}) {
    this.#platform = platform;
    this.#optionsPath = `${DIRECTORY}/${name}.options`;
    this.#sessionPath = `${DIRECTORY}/${name}.json`;
    this.#changed = changed;
  }

  /** Whether IPCP or IPV6CP has come up at some time. */
  get hasConnected(): boolean {
    return (this.negotiated.address ?? this.negotiated.linkLocal) !== undefined;
  }

  get isOver(): boolean {
    return this.exit !== undefined || this.#hasEndedSession;
  }

  /** Takes over the pppd that an earlier process of ours left on the device, and resolves to whether there was one. */
  async adopt(): Promise<boolean> {
    const { files, host } = this.#platform;
    this.#daemons = await host.daemons();
    try {
      const { pid, options, negotiated } = JSON.parse(files.readText(this.#sessionPath) ?? '') as SessionFile;
      // The process id may have gone to another program since.
      if (!files.readText(`/proc/${pid}/cmdline`)?.includes(`\0${this.#optionsPath}\0`)) return false;
      [this.#pid, this.options, this.negotiated] = [pid, options, { ...negotiated }];
      this.#unwatch = this.#daemons.onExit(pid, () => this.#onExit({}));
      return true;
    } catch {
      return false;
    }
  }

  /** Rejects with a message for the user. */
  start(options: string, password: string): Promise<void> {
    this.options = options;
    this.#starting = this.#start(password);
    return this.#starting;
  }

  async stop(): Promise<void> {
    const { clock, files } = this.#platform;
    this.#isStopping = true;
    await this.#starting?.catch(() => {});
    const pid = this.#pid;
    if (pid !== undefined && !this.exit) {
      // Before it has a link there is no session to end, and pppd may not heed SIGTERM while it looks for its peer.
      this.#daemons?.signal(pid, this.negotiated.link === undefined ? 'SIGKILL' : 'SIGTERM');
      const cancel = clock.at(clock.now() + STOP_TIMEOUT, () => {
        this.#daemons?.signal(pid, 'SIGKILL');
        // The end of an adopted process goes unnoticed before Linux 5.3.
        if (this.#unwatch) this.#resolveExit();
      });
      await this.#exited;
      cancel();
    }
    this.#unwatch?.();
    files.remove(this.#optionsPath);
    files.remove(this.#sessionPath);
    files.removeIfEmpty(DIRECTORY);
  }

  /** Lets pppd run on, for the next process to adopt. It ignores SIGPIPE, so it does without our end of its log. */
  leave(): void {
    this.#isLeft = true;
    this.#unwatch?.();
  }

  async #start(password: string): Promise<void> {
    const { files, host } = this.#platform;
    const program = host.findProgram('pppd');
    if (!program) throw new Error(`pppd is not installed; ${adviceToInstall(files, 'pppd')}`);
    this.#daemons = await host.daemons();
    files.replace(this.#optionsPath, `${this.options}\npassword ${quote(password)}\n`, 0o600);
    let rest = '';
    const output = (bytes: Uint8Array): void => {
      const lines = (rest + fromUtf8(bytes)).split('\n');
      rest = lines.pop() ?? '';
      for (const line of lines) if (line && !this.#isLeft) this.#onLine(line);
    };
    const exited = (status: number | undefined, signal?: string): void => this.#onExit({ status, signal });
    this.#pid = await this.#daemons.start(program, ['file', this.#optionsPath], { output, exited });
    this.#save();
  }

  #onLine(line: string): void {
    if (!this.#isStopping && !(this.#hasEndedSession && this.hasConnected)) {
      if (this.log.push(line) > MAX_LOG_LINES) this.log.shift();
      const before = this.negotiated;
      this.negotiated = readLine(before, line);
      this.#hasEndedSession ||= endsSession(line);
      if (this.negotiated !== before) this.#save();
    }
    this.#changed(line);
  }

  #onExit(exit: Exit): void {
    this.exit = exit;
    this.#resolveExit();
    if (!this.#isLeft) this.#changed();
  }

  #save(): void {
    const { files } = this.#platform;
    const { options, negotiated } = this;
    try {
      // pppd has read the password by now.
      if (negotiated.link !== undefined) files.remove(this.#optionsPath);
      files.replace(this.#sessionPath, JSON.stringify({ pid: this.#pid, options, negotiated }), 0o600);
    } catch {
      // The state files go to the same file system, and their failure is reported.
    }
  }
}

/** Ends the session that a process of ours has left up on the device, if there is one. */
export async function stopSession(platform: Platform, name: string): Promise<void> {
  const pppd = new Pppd(platform, name);
  await pppd.adopt();
  await pppd.stop();
}

/** Ends them all, so that the next manager can dial. */
export async function stopSessions(platform: Platform): Promise<void> {
  const files = platform.files.list(DIRECTORY).filter((file) => file.endsWith('.json'));
  await Promise.all(files.map((file) => stopSession(platform, file.slice(0, -'.json'.length))));
}
