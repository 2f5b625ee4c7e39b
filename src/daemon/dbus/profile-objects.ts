import type { Cancel } from '../../base/time.ts';
import type { SettingsEntry } from '../services.ts';
import { type BusObject, immutable } from './bus/interface.ts';
import type { ObjectTree } from './bus/tree.ts';
import { type Model, profilePath } from './model.ts';
import { profileObject } from './objects/profile.ts';
import { marshalledProfile } from './settings/marshalled.ts';

/** So few that a packet or a call which arrives meanwhile waits for only a few milliseconds. */
const MARSHALLED_PER_TURN = 16;

/** The profiles' objects. There may be thousands, so a change costs only the profiles that it concerns. */
export class ProfileObjects {
  #entries: readonly SettingsEntry[] | undefined;
  #stored = new Map<SettingsEntry, BusObject>();
  #cancelTurn: Cancel | undefined;

  constructor(private readonly model: Model) {}

  /** With those that only describe an external device. */
  get all(): BusObject[] {
    const { model } = this;
    const { entries } = model.services.settings;
    if (entries !== this.#entries) {
      const known = this.#stored;
      this.#entries = entries;
      this.#stored = new Map();
      for (const entry of entries) this.#stored.set(entry, known.get(entry) ?? immutable(profileObject(model, entry)));
    }
    const described = model.externals.map(({ entry }) => entry).filter((entry) => !this.#stored.has(entry));
    return [...described.map((entry) => profileObject(model, entry)), ...this.#stored.values()];
  }

  /** Marshals the profiles in spare turns, so that the first client does not wait for it. Only the first call counts. */
  marshalAhead(tree: ObjectTree): void {
    if (!this.#cancelTurn) this.#marshalFrom(0, tree);
  }

  stop(): void {
    this.#cancelTurn?.();
  }

  #marshalFrom(start: number, tree: ObjectTree): void {
    const { settings, platform } = this.model.services;
    this.#cancelTurn = platform.clock.at(platform.clock.now(), () => {
      const end = start + MARSHALLED_PER_TURN;
      for (const entry of settings.entries.slice(start, end)) {
        const { profile } = entry;
        try {
          tree.marshalled(profilePath(entry));
          marshalledProfile(profile, settings.timestamp(profile.connection.uuid));
        } catch {
          // The client that asks for this profile is told what is wrong with it.
        }
      }
      if (end < settings.entries.length) this.#marshalFrom(end, tree);
    });
  }
}
