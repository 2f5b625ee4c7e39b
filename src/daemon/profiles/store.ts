import { type Diagnostic, formatDiagnostic } from '../../base/diagnostic.ts';
import { messageOf, UsageError } from '../../base/errors.ts';
import type { Files } from '../../base/files.ts';
import type { Log } from '../../base/log.ts';
import { reportUnapplied, sameProfile } from '../../profile/inspect.ts';
import type { Profile } from '../../profile/profile.ts';
import {
  deleteProfile,
  type ForeignStore,
  filesOf,
  loadProfiles,
  type ProfileFile,
  type ProfileFolders,
  type ShadowedFile,
  type StoredProfile,
  saveProfile,
} from '../../profile/store.ts';
import { carryOverLeases } from '../../state/former-uuids.ts';
import type { DaemonEvent, Persistence, Settings, SettingsEntry, UpdateOptions } from '../services.ts';
import { migrateIfcfg } from './migration.ts';
import { describesExternal, NO_NOTES, type Notes, notesOf, withNotes } from './notes.ts';
import { ReadCache } from './read-cache.ts';
import type { Timestamps } from './timestamps.ts';

export type ProfileEvent = Exclude<DaemonEvent, { type: 'changed' }>;

export type ChangeCause = 'user' | 'engine' | 'housekeeping';

export interface ProfileStoreOptions {
  readonly files: Files;
  readonly log: Log;
  /** An empty `etc` means that nothing can be saved to disk. */
  readonly folders: ProfileFolders;
  readonly timestamps: Timestamps;
  /** As for `loadProfiles`. */
  readonly isUuidInUse?: (uuid: string) => boolean;
  readonly foreignStore?: ForeignStore;
  readonly migratesIfcfg?: boolean;
  /** Whether a file's name follows its profile's `id`. */
  readonly renamesFiles?: () => boolean;
  readonly onChange: (events: readonly ProfileEvent[], cause: ChangeCause) => void;
}

interface Held {
  readonly entry: SettingsEntry;
  readonly notes: Notes;
  /** Missing for an automatic profile that could not be written. */
  readonly stored?: StoredProfile;
}

const pathsOf = (stored: StoredProfile | undefined): string[] => filesOf(stored).map(({ path }) => path);

/** A file in /etc is lost only where a client has said that it belongs to the profile in memory. */
function fateOfShadowed({ shadowed, ownsShadowed }: Notes): ShadowedFile {
  if (shadowed === undefined) return 'hide';
  return ownsShadowed ? 'remove' : 'hide-until-reboot';
}

/** The profiles in memory, kept in step with their files. */
export class ProfileStore implements Settings {
  readonly #options: ProfileStoreOptions;
  readonly #held = new Map<string, Held>();
  /** By UUID: the files that a tombstone hides. A profile that is added with that UUID takes them over. */
  #deleted = new Map<string, ProfileFile[]>();
  #entries: readonly SettingsEntry[] | undefined;
  readonly #cache = new ReadCache();
  #lastNumber = 0;

  constructor(options: ProfileStoreOptions) {
    this.#options = options;
    const { files, log, folders, isUuidInUse, foreignStore } = options;
    if (options.migratesIfcfg && folders.etc !== '')
      migrateIfcfg(files, log, folders, loadProfiles(files, folders, isUuidInUse, foreignStore).profiles);
    this.#reread(() => true);
  }

  get entries(): readonly SettingsEntry[] {
    this.#entries ??= Array.from(this.#held.values(), ({ entry }) => entry);
    return this.#entries;
  }

  find(uuid: string): SettingsEntry | undefined {
    return this.#held.get(uuid)?.entry;
  }

  timestamp(uuid: string): number {
    const entry = this.find(uuid);
    return entry?.timestamp ?? entry?.profile.connection.timestamp ?? 0;
  }

  reserveNumber(): number {
    return ++this.#lastNumber;
  }

  add(profile: Profile, persistence: Persistence, number?: number): SettingsEntry {
    const { uuid } = profile.connection;
    if (this.#held.has(uuid)) throw new UsageError(`a profile with the UUID ${uuid} exists already`);
    return this.#save(profile, persistence, this.#deleted.get(uuid) ?? [], { number });
  }

  update(profile: Profile, persistence: Persistence, options: UpdateOptions = {}): SettingsEntry {
    const { entry, notes, stored } = this.#known(profile.connection.uuid);
    if (persistence !== 'keep') return this.#save(profile, persistence, filesOf(stored), options);
    const unchanged = !entry.unsaved ? 'disk' : notes.ownsShadowed ? 'memory' : 'detached';
    return this.#save(profile, unchanged, filesOf(stored), { ...options, volatile: entry.volatile });
  }

  delete(uuid: string): void {
    const held = this.#known(uuid);
    this.#deleteFiles(held);
    this.#options.onChange([this.#drop(held.entry)], 'user');
  }

  reload(): void {
    this.#options.onChange(this.#reread(() => true).events, 'user');
  }

  load(paths: readonly string[]): string[] {
    const { events, understood } = this.#reread((path) => paths.includes(path));
    this.#options.onChange(events, 'user');
    return paths.filter((path) => !understood.has(path));
  }

  /** For a wired card's automatic profile, which has to work even where /run is full. */
  addGenerated(profile: Profile): SettingsEntry {
    const notes = { ...NO_NOTES, generated: true };
    const event = this.#hold(profile, notes, this.#tryWriting(profile, notes));
    this.#options.onChange([event], 'engine');
    return event.entry;
  }

  /** For an unsaved profile. Unlike `update`, it spares a copy on disk. */
  markVolatile(uuid: string): void {
    const { entry, stored } = this.#known(uuid);
    const notes = { generated: entry.generated, volatile: true };
    const written = this.#tryWriting(entry.profile, notes, stored) ?? stored;
    this.#options.onChange([this.#hold(entry.profile, notes, written)], 'housekeeping');
  }

  /** Removes an unsaved profile. A file that it hid takes its place, unless the profile was moved from there. */
  discard(uuid: string): void {
    const { files, log, onChange } = this.#options;
    const held = this.#known(uuid);
    const { entry, notes, stored } = held;
    const events = [this.#drop(entry)];
    try {
      if (notes.shadowed !== undefined) this.#deleteFiles(held);
      else if (stored) files.remove(stored.path);
      if (stored?.hidden.length) events.push(...this.#reread((path) => pathsOf(stored).includes(path)).events);
    } catch (error) {
      log('warning', 'SETTINGS', `${messageOf(error)}; remove it by hand`);
    }
    onChange(events, 'housekeeping');
  }

  #known(uuid: string): Held {
    const held = this.#held.get(uuid);
    if (!held) throw new UsageError(`no profile has the UUID ${uuid}`);
    return held;
  }

  #tryWriting(profile: Profile, notes: Notes, previous?: StoredProfile): StoredProfile | undefined {
    const { files, folders, log } = this.#options;
    try {
      return saveProfile(files, folders, withNotes(profile, notes), 'run', filesOf(previous));
    } catch (error) {
      log('warning', 'SETTINGS', `${messageOf(error)}; a restart will forget '${profile.connection.id}'`);
      return undefined;
    }
  }

  #deleteFiles({ stored, notes }: Held): void {
    const { files, folders } = this.#options;
    if (!stored) return;
    const kept = deleteProfile(files, { ...folders, etc: folders.etc || folders.run }, stored, fateOfShadowed(notes));
    if (kept.length > 0) this.#deleted.set(stored.profile.connection.uuid, kept);
  }

  #save(
    profile: Profile,
    persistence: Persistence,
    copies: readonly ProfileFile[],
    { number, volatile = false, noReapply }: UpdateOptions & { readonly number?: number },
  ): SettingsEntry {
    const { files, folders, onChange } = this.#options;
    const storage = persistence === 'disk' || persistence === 'keep' ? 'etc' : 'run';
    if (folders[storage] === '') throw new UsageError('no folder takes profiles; set path= in [keyfile]');
    const shadows = persistence === 'memory' || persistence === 'detached';
    const shadowed = shadows ? copies.find((copy) => copy.storage === 'etc')?.path : undefined;
    const ownsShadowed = shadowed !== undefined && persistence === 'memory';
    const notes = { generated: false, volatile: volatile || persistence === 'volatile', shadowed, ownsShadowed };
    let stored = saveProfile(
      files,
      folders,
      withNotes(profile, notes),
      storage,
      copies,
      this.#options.renamesFiles?.(),
    );
    this.#cache.forget(copies.map(({ path }) => path));
    this.#deleted.delete(profile.connection.uuid);
    if (storage === 'run' && !shadows) {
      for (const copy of stored.hidden) if (copy.storage === 'etc') files.remove(copy.path);
      stored = { ...stored, hidden: stored.hidden.filter((copy) => copy.storage !== 'etc') };
    }
    this.#report(reportUnapplied(profile, stored.path, stored.places, 'daemon'));
    const event = this.#hold(profile, notes, stored, number);
    onChange([event.type === 'profile-updated' ? { ...event, noReapply } : event], 'user');
    return event.entry;
  }

  #hold(profile: Profile, notes: Notes, stored: StoredProfile | undefined, number?: number): ProfileEvent {
    const { uuid } = profile.connection;
    const previous = this.find(uuid);
    const { timestamps } = this.#options;
    const entry = {
      profile: withNotes(profile, NO_NOTES),
      path: stored?.path,
      number: previous?.number ?? number ?? this.reserveNumber(),
      unsaved: (stored?.storage ?? 'run') === 'run',
      generated: notes.generated,
      volatile: notes.volatile,
      detached: notes.shadowed !== undefined && !notes.ownsShadowed,
      get timestamp(): number | undefined {
        return timestamps.of(uuid) ?? timestamps.of(stored?.formerUuid ?? uuid);
      },
    };
    this.#held.set(uuid, { entry, notes, stored });
    this.#entries = undefined;
    return previous ? { type: 'profile-updated', entry, previous } : { type: 'profile-added', entry };
  }

  #drop(entry: SettingsEntry): ProfileEvent {
    const { uuid } = entry.profile.connection;
    this.#cache.forget(pathsOf(this.#held.get(uuid)?.stored));
    this.#held.delete(uuid);
    this.#entries = undefined;
    this.#options.timestamps.forget(uuid);
    return { type: 'profile-removed', entry };
  }

  #report(diagnostics: readonly Diagnostic[]): void {
    for (const each of diagnostics) this.#options.log(each.severity, 'SETTINGS', formatDiagnostic(each));
  }

  /** Takes over what the files now say, for the profiles that have or had a file which `concerns` accepts. */
  #reread(concerns: (path: string) => boolean): { events: ProfileEvent[]; understood: Set<string> } {
    const { files, folders, log, isUuidInUse, foreignStore } = this.#options;
    const { profiles, deleted, diagnostics } = loadProfiles(
      files,
      folders,
      isUuidInUse,
      foreignStore,
      this.#cache.reader(),
    );
    this.#deleted = deleted;
    carryOverLeases(files, log, profiles);
    this.#report(diagnostics.filter(({ file = '' }) => concerns(file)));
    const fresh = new Map(profiles.map((stored) => [stored.profile.connection.uuid, stored]));
    const broken = new Set(diagnostics.filter(({ severity }) => severity === 'error').map(({ file }) => file));
    const understood = new Set(profiles.flatMap(pathsOf));
    const events: ProfileEvent[] = [];

    for (const [uuid, { entry, stored }] of this.#held) {
      if (!stored || fresh.has(uuid) || !concerns(stored.path)) continue;
      if (broken.has(stored.path) || broken.has(folders[stored.storage])) {
        // A typing mistake must not take down the connection over which it could be mended.
        log('warning', 'SETTINGS', `'${entry.profile.connection.id}' stays as it was until ${stored.path} is mended`);
      } else {
        understood.add(stored.path);
        events.push(this.#drop(entry));
      }
    }
    for (const [uuid, stored] of fresh) {
      const held = this.#held.get(uuid);
      if (describesExternal(stored.profile) || ![stored, held?.stored].flatMap(pathsOf).some(concerns)) continue;
      const profile = withNotes(stored.profile, NO_NOTES);
      if (
        held?.entry.path === stored.path &&
        (held.entry.profile === profile || sameProfile(held.entry.profile, profile))
      ) {
        this.#held.set(uuid, { ...held, stored });
        continue;
      }
      this.#report(reportUnapplied(profile, stored.path, stored.places, 'daemon'));
      events.push(this.#hold(profile, stored.storage === 'run' ? notesOf(stored.profile) : NO_NOTES, stored));
    }
    return { events, understood };
  }
}
