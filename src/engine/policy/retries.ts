import { type Instant, seconds } from '../../base/time.ts';
import type { Profile } from '../../profile/profile.ts';
import type { Context } from '../context.ts';

/** NetworkManager's pause once a profile has used up its tries. */
const PAUSE = seconds(300);
/** The pause where no other profile is left to try, so that the device would be offline for all of it. */
const SHORT_PAUSE = seconds(10);
const FIRST_BACK_OFF = seconds(1);
const MAX_BACK_OFF = SHORT_PAUSE;

/** How one profile has failed on one device. */
interface Failures {
  readonly uuid: string;
  readonly name: string;
  count: number;
  notBefore: Instant;
  pausedUntil: Instant;
  /** Every profile of the device has used up its tries, so each now gets one try at a time. */
  isExhausted: boolean;
}

/** Decides which profiles may autoconnect, by how they have failed and what users have asked. */
export class Retries {
  #records: Failures[] = [];
  readonly #blocked = new Set<string>();

  constructor(private readonly context: Context) {}

  /** Whether one more failure would be the last. A runner tries once, unless the profile asks for more. */
  isLastTry({ connection }: Profile, name: string): boolean {
    const { behavior, config } = this.context;
    const own = connection['autoconnect-retries'] ?? -1;
    const tries = own >= 0 ? own : behavior.restartsFailedActivations ? config.main.autoconnectRetriesDefault : 1;
    const { count = 0, isExhausted } = this.of(connection.uuid, name) ?? {};
    return isExhausted || (tries > 0 && count + 1 >= tries);
  }

  of(uuid: string, name: string): Failures | undefined {
    return this.#records.find((record) => record.uuid === uuid && record.name === name);
  }

  /** Lets the paused profiles of a device that has no other one try again soon. */
  shortenPauses(name: string): void {
    for (const record of this.#records.filter((each) => each.name === name && each.pausedUntil > this.context.now())) {
      record.pausedUntil = this.context.now() + SHORT_PAUSE;
      record.isExhausted = true;
    }
  }

  noteFailure(profile: Profile, name: string): void {
    const { uuid } = profile.connection;
    const now = this.context.now();
    const count = (this.of(uuid, name)?.count ?? 0) + 1;
    const backOff = Math.min(MAX_BACK_OFF, FIRST_BACK_OFF * 2 ** (count - 1));
    const next = this.isLastTry(profile, name)
      ? { count: 0, notBefore: 0, pausedUntil: now + PAUSE }
      : { count, notBefore: now + backOff, pausedUntil: 0 };
    this.resetDevice(name, uuid);
    this.#records.push({ uuid, name, isExhausted: false, ...next });
  }

  isBlocked(uuid: string, name: string): boolean {
    const record = this.of(uuid, name);
    return this.#blocked.has(uuid) || (record !== undefined && record.pausedUntil > this.context.now());
  }

  /** Keeps the profile from autoconnecting until `reset`. */
  block(uuid: string): void {
    this.#blocked.add(uuid);
  }

  reset(uuid: string): void {
    this.#blocked.delete(uuid);
    this.#records = this.#records.filter((record) => record.uuid !== uuid);
  }

  /** Forgets the failures on a device, after a success, a new cable or the link's removal. */
  resetDevice(name: string, uuid?: string): void {
    this.#records = this.#records.filter((record) => record.name !== name || record.uuid !== (uuid ?? record.uuid));
  }

  /** When the next pause ends, or Infinity. */
  nextDeadline(now: Instant): Instant {
    return Math.min(...this.#records.map(({ pausedUntil }) => (pausedUntil > now ? pausedUntil : Infinity)));
  }
}
