import { messageOf } from '../base/errors.ts';
import type { ReadOnlyFiles } from '../base/files.ts';
import type { Log } from '../base/log.ts';
import { type Duration, formatDuration } from '../base/time.ts';
import type { Host } from '../platform-api.ts';
import { argumentsOf, environmentOf } from './environment.ts';
import type { DispatcherEvent } from './event.ts';
import { findScripts } from './scripts.ts';

export type { DeviceEvent, DispatcherEvent } from './event.ts';

/** Behind a hung script, a flapping link would otherwise fill the memory. */
const MAX_PENDING_EVENTS = 4096;

/** Past this, no-wait scripts take their turn like the others. */
const MAX_PARALLEL_SCRIPTS = 256;

const MAX_LOGGED_LINES = 50;

export interface DispatcherOptions {
  readonly files: ReadOnlyFiles;
  readonly host: Pick<Host, 'run'>;
  readonly log: Log;
  /** `config.main.dispatcherTimeout`, asked for at each script so that a reload counts. */
  readonly timeLimit: () => Duration;
}

/** Runs the scripts in dispatcher.d, one at a time and in the order of the events. */
export class Dispatcher {
  readonly #options: DispatcherOptions;
  readonly #pending = new Set<Promise<void>>();
  readonly #reported = new Set<string>();
  #lastInLine: Promise<void> = Promise.resolve();
  #parallel = 0;

  constructor(options: DispatcherOptions) {
    this.#options = options;
  }

  hasScripts(action: DispatcherEvent['action']): boolean {
    return findScripts(this.#options.files, action, this.#warnOnce).length > 0;
  }

  /** Resolves when the event's scripts have ended, at once where there are none. Never rejects. */
  dispatch(event: DispatcherEvent): Promise<void> {
    const scripts = findScripts(this.#options.files, event.action, this.#warnOnce);
    if (scripts.length === 0) return Promise.resolve();
    if (this.#pending.size >= MAX_PENDING_EVENTS) {
      this.#warnOnce(
        `${MAX_PENDING_EVENTS} events wait for dispatcher scripts, so more are dropped; look for a hung one`,
      );
      return Promise.resolve();
    }

    const args = argumentsOf(event);
    const env = environmentOf(event);
    const runs = scripts.map(({ path, waitsItsTurn }) => {
      if (waitsItsTurn || this.#parallel >= MAX_PARALLEL_SCRIPTS) {
        this.#lastInLine = this.#lastInLine.then(() => this.#run(path, args, env));
        return this.#lastInLine;
      }
      this.#parallel++;
      return this.#run(path, args, env).finally(() => this.#parallel--);
    });
    const done: Promise<void> = Promise.all(runs).then(() => void this.#pending.delete(done));
    this.#pending.add(done);
    return done;
  }

  /** Resolves when no script is running or waiting. */
  async settled(): Promise<void> {
    while (this.#pending.size > 0) await Promise.all(this.#pending);
  }

  readonly #warnOnce = (message: string): void => {
    if (!this.#reported.has(message)) this.#options.log('warning', 'DISPATCH', message);
    this.#reported.add(message);
  };

  async #run(path: string, args: readonly string[], env: Readonly<Record<string, string>>): Promise<void> {
    const { host, log, timeLimit } = this.#options;
    const call = `${path} (${args.join(' ').trim()})`;
    const timeout = timeLimit();
    log('debug', 'DISPATCH', `running ${call}`);
    try {
      const { exitCode, timedOut, output } = await host.run(path, args, { env, timeout });
      const lines = output.split('\n').filter((line) => line.trim() !== '');
      for (const line of lines.slice(-MAX_LOGGED_LINES)) log('info', 'DISPATCH', `${call}: ${line}`);
      if (timedOut) {
        const fix = 'have it start long work in the background, or raise nm-configure.dispatcher-timeout';
        log('warning', 'DISPATCH', `${call} was killed after ${formatDuration(timeout)}; ${fix}`);
      } else if (exitCode !== 0) {
        log(
          'warning',
          'DISPATCH',
          `${call} ${exitCode === undefined ? 'died of a signal' : `exited with ${exitCode}`}`,
        );
      }
    } catch (error) {
      log('warning', 'DISPATCH', `${messageOf(error)}; check the #! line of ${path}`);
    }
  }
}
