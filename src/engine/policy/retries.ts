import { type Instant, seconds } from '../../base/time.ts';
import type { Profile } from '../../profile/profile.ts';
import type { Context } from '../context.ts';

/** NetworkManager's pause once a profile has used up its tries. */
const PAUSE = seconds(300);
/** The pause where no other profile is left to try, so that the device would be offline for all of it. */
const SHORT_PAUSE = seconds(10);
const FIRST_BACK_OFF = seconds(1);
const MAX_BACK_OFF = SHORT_PAUSE;

interface Record {
  readonly failures: number;
  readonly notBefore: Instant;
  readonly pausedUntil: Instant;
  /** Every profile of the device has used up its tries, so each now gets one try at a time. */
  readonly isExhausted?: boolean;
}

/** Decides which profiles may autoconnect, by how they have failed and what users have asked. */
export class Retries {
  readonly #context: Context;
  /** The keys are the UUID and then the device's name. */
  readonly #records = new Map<string, Map<string, Record>>();
  readonly #blocked = new Set<string>();

  constructor(context: Context) {
    this.#context = context;
  }

  /** Whether one more failure would be the last. A runner tries once, unless the profile asks for more. */
  isLastTry({ connection }: Profile, name: string): boolean {
    const { behavior, config } = this.#context;
    const own = connection['autoconnect-retries'] ?? -1;
    const tries = own >= 0 ? own : behavior.restartsFailedActivations ? config.main.autoconnectRetriesDefault : 1;
    const failures = this.#records.get(connection.uuid)?.get(name)?.failures ?? 0;
    return this.isExhausted(connection.uuid, name) || (tries > 0 && failures + 1 >= tries);
  }

  isExhausted(uuid: string, name: string): boolean {
    return this.#records.get(uuid)?.get(name)?.isExhausted ?? false;
  }

  /** Lets the paused profiles of a device that has no other one try again soon. */
  shortenPauses(name: string): void {
    const pausedUntil = this.#context.platform.clock.now() + SHORT_PAUSE;
    for (const records of this.#records.values()) {
      if (records.get(name)?.pausedUntil)
        records.set(name, { failures: 0, notBefore: 0, pausedUntil, isExhausted: true });
    }
  }

  noteFailure(profile: Profile, name: string): void {
    const { uuid } = profile.connection;
    const now = this.#context.platform.clock.now();
    const records = this.#records.get(uuid) ?? new Map<string, Record>();
    const failures = (records.get(name)?.failures ?? 0) + 1;
    const backOff = Math.min(MAX_BACK_OFF, FIRST_BACK_OFF * 2 ** Math.min(failures - 1, 16));
    const record = this.isLastTry(profile, name)
      ? { failures: 0, notBefore: 0, pausedUntil: now + PAUSE }
      : { failures, notBefore: now + backOff, pausedUntil: 0 };
    this.#records.set(uuid, records.set(name, record));
  }

  notBefore(uuid: string, name: string): Instant {
    return this.#records.get(uuid)?.get(name)?.notBefore ?? 0;
  }

  isBlocked(uuid: string, name: string): boolean {
    return this.#blocked.has(uuid) || (this.#records.get(uuid)?.get(name)?.pausedUntil ?? 0) > 0;
  }

  /** Keeps the profile from autoconnecting until `reset`. */
  block(uuid: string): void {
    this.#blocked.add(uuid);
  }

  reset(uuid: string): void {
    this.#blocked.delete(uuid);
    this.#records.delete(uuid);
  }

  /** Forgets the failures on a device, after a success, a new cable or the link's removal. */
  resetDevice(name: string, uuid?: string): void {
    for (const [own, records] of this.#records) if (uuid === undefined || uuid === own) records.delete(name);
  }

  /** Ends the pauses that are over, and returns whether there were any. */
  endPauses(now: Instant): boolean {
    let hasEnded = false;
    for (const records of this.#records.values()) {
      for (const [name, record] of records) {
        if (record.pausedUntil === 0 || now < record.pausedUntil) continue;
        records.set(name, { ...record, pausedUntil: 0 });
        hasEnded = true;
      }
    }
    return hasEnded;
  }

  get nextDeadline(): Instant {
    const all = [...this.#records.values()].flatMap((records) => [...records.values()]);
    return Math.min(...all.map(({ pausedUntil }) => pausedUntil || Infinity));
  }
}
