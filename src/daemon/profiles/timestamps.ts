import type { Log } from '../../base/log.ts';
import { type Cancel, seconds } from '../../base/time.ts';
import { formatKeyfile } from '../../keyfile/format.ts';
import type { Platform } from '../../platform-api.ts';
import { StateWriter } from '../../state/state-writer.ts';
import { readTimestamps, TIMESTAMPS_PATH } from '../../state/timestamps.ts';

/** A flapping cable should not cost a write to disk for each flap. */
const WRITE_DELAY = seconds(2);

/** When each profile was last active. Among profiles of one priority, the most recent wins at the next boot. */
export class Timestamps {
  readonly #platform: Pick<Platform, 'files' | 'clock'>;
  readonly #writer: StateWriter;
  readonly #times: Map<string, number>;
  #cancelWrite: Cancel | undefined;

  constructor(platform: Pick<Platform, 'files' | 'clock'>, log: Log) {
    this.#platform = platform;
    this.#writer = new StateWriter(platform.files, log);
    this.#times = readTimestamps(platform.files);
  }

  of(uuid: string): number | undefined {
    return this.#times.get(uuid);
  }

  touch(uuid: string): void {
    this.#times.set(uuid, Math.floor(this.#platform.clock.wallClock() / 1000));
    this.#writeSoon();
  }

  forget(uuid: string): void {
    if (this.#times.delete(uuid)) this.#writeSoon();
  }

  flush(): void {
    if (!this.#cancelWrite) return;
    this.#cancelWrite();
    this.#cancelWrite = undefined;
    const pairs = Array.from(this.#times, ([uuid, time]) => [uuid, String(time)] as const);
    this.#writer.write(TIMESTAMPS_PATH, formatKeyfile([['timestamps', pairs]]));
  }

  #writeSoon(): void {
    const { clock } = this.#platform;
    this.#cancelWrite ??= clock.at(clock.now() + WRITE_DELAY, () => this.flush());
  }
}
