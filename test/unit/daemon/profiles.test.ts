import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { toUtf8 } from '../../../src/base/bytes.ts';
import { type ProfileEvent, ProfileStore } from '../../../src/daemon/profiles/store.ts';
import { Timestamps } from '../../../src/daemon/profiles/timestamps.ts';
import { type Profile, withValues } from '../../../src/profile/profile.ts';
import { readProfile } from '../../../src/profile/read.ts';
import { PROFILE_FOLDERS } from '../../../src/profile/store.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { MemoryFiles, type Seed } from '../../support/memory-files.ts';

const { etc: ETC, run: RUN } = PROFILE_FOLDERS;
const TIMESTAMPS = '/var/lib/NetworkManager/timestamps';
const uuid = (digit: number) => `00000000-0000-4000-8000-00000000000${digit}`;
const text = (id: string, digit: number, more = '') =>
  `[connection]\nid=${id}\nuuid=${uuid(digit)}\ntype=ethernet\n${more}`;
const file = (content: string): Seed => ({ content, mode: 0o600 });
const profile = (id: string, digit: number) => readProfile(toUtf8(text(id, digit)), '/x').profile as Profile;

function open(files = new MemoryFiles(), folders = PROFILE_FOLDERS) {
  const [events, logged] = [[] as string[], [] as string[]];
  const clock = new FakeClock();
  const log = (_level: string, _domain: string, message: string) => void logged.push(message);
  const timestamps = new Timestamps({ files, clock }, log);
  const onChange = (changes: readonly ProfileEvent[]) =>
    void events.push(...changes.map(({ type, entry }) => `${type} ${entry.profile.connection.id} ${entry.number}`));
  const store = new ProfileStore({ files, log, folders, timestamps, onChange });
  return { files, store, events, logged, clock, timestamps };
}

describe('the profile store', () => {
  test('keeps a number through changes, and never gives it out again', () => {
    const { store, events } = open();
    store.add(profile('a', 1), 'disk');
    store.update(profile('b', 1), 'keep');
    store.delete(uuid(1));
    store.add(profile('a', 1), 'disk');
    assert.deepEqual(events, ['profile-added a 1', 'profile-updated b 1', 'profile-removed b 1', 'profile-added a 2']);
    assert.throws(() => store.add(profile('c', 1), 'disk'), /exists already/);
    assert.throws(() => store.delete(uuid(2)), /no profile has the UUID/);
  });

  test('a reload sees every change to a file that it has read before, and repeats its warnings', () => {
    const path = `${ETC}/a.nmconnection`;
    const { store, files, events, logged } = open(new MemoryFiles({ [path]: file(text('a', 1, 'colour=red\n')) }));
    const warnings = logged.splice(0);
    store.reload();
    assert.deepEqual([events, logged], [[], warnings]);
    assert.match(warnings.join(), /colour/);

    files.replace(path, text('b', 1, 'colour=red\n'), 0o600);
    store.reload();
    store.update(profile('c', 1), 'disk');
    files.replace(path, text('b', 1, 'colour=red\n'), 0o600);
    store.reload();
    assert.deepEqual(events, ['profile-updated b 1', 'profile-updated c 1', 'profile-updated b 1']);

    files.replace(path, text('b', 1, 'colour=red\n'), 0o644);
    store.reload();
    assert.match(logged.join(), /let other users in/);
  });

  test('puts each kind of persistence in its folder', () => {
    const { store, files } = open();
    const places = () => files.paths().filter((path) => path.endsWith('.nmconnection'));
    assert.equal(store.add(profile('a', 1), 'disk').unsaved, false);
    assert.equal(store.update(profile('a', 1), 'memory').unsaved, true);
    assert.equal(store.update(profile('a', 1), 'keep').unsaved, true);
    assert.deepEqual(places(), [`${ETC}/a.nmconnection`, `${RUN}/a.nmconnection`]);
    store.update(profile('a', 1), 'memory-only');
    assert.deepEqual(places(), [`${RUN}/a.nmconnection`]);
    store.update(profile('a', 1), 'disk');
    assert.deepEqual(places(), [`${ETC}/a.nmconnection`]);
  });

  test('changes nothing where the file cannot be written', () => {
    const { store, files, events } = open();
    const entry = store.add(profile('a', 1), 'disk');
    files.failWrites(ETC, 'ENOSPC');
    assert.throws(() => store.update(profile('b', 1), 'disk'), { code: 'ENOSPC' });
    assert.deepEqual([store.entries, events.length], [[entry], 1]);
    const pathless = open(files, { ...PROFILE_FOLDERS, etc: '' });
    assert.throws(() => pathless.store.add(profile('c', 2), 'disk'), /set path= in \[keyfile\]/);
  });

  test('remembers across a restart which profiles are automatic or volatile', () => {
    const { store, files } = open();
    store.addGenerated(profile('auto', 1));
    store.add(profile('brief', 2), 'volatile');
    const flags = () =>
      open(files).store.entries.map((entry) => [entry.generated, entry.volatile, entry.profile.unknown ?? []]);
    assert.deepEqual(flags(), [
      [true, false, []],
      [false, true, []],
    ]);
    store.update(profile('auto', 1), 'keep');
    assert.deepEqual(flags()[0], [false, false, []]);
  });

  test('has an automatic profile even where /run is full', () => {
    const { store, files, logged } = open();
    files.failWrites('/run', 'ENOSPC');
    const entry = store.addGenerated(profile('auto', 1));
    store.reload();
    assert.deepEqual(store.entries, [entry]);
    assert.match(logged.join(), /a restart will forget 'auto'/);
  });

  test("passes over NetworkManager's descriptions of external devices", () => {
    const files = new MemoryFiles({
      [`${RUN}/x.nmconnection`]: file(text('x', 1, '[.nmmeta]\nvolatile=true\nexternal=true\n')),
    });
    assert.deepEqual(open(files).store.entries, []);
  });

  test('reports only real changes on a reload', () => {
    const { store, files, events } = open();
    const same = store.add(withValues(profile('same', 1), 'ethernet', { mtu: 1400 }), 'disk');
    store.add(profile('edited', 2), 'disk');
    store.add(profile('gone', 3), 'disk');
    events.length = 0;
    files.put(`${ETC}/edited.nmconnection`, file(text('edited', 2, 'autoconnect=false\n')));
    files.put(`${ETC}/new.nmconnection`, file(text('new', 4)));
    files.remove(`${ETC}/gone.nmconnection`);
    store.reload();
    assert.deepEqual(events, ['profile-removed gone 3', 'profile-updated edited 2', 'profile-added new 4']);
    assert.equal(store.find(uuid(1)), same);
  });

  test('keeps the last good profile when its file is broken', () => {
    const { store, files, logged } = open();
    const entry = store.add(profile('a', 1), 'disk');
    files.put(`${ETC}/a.nmconnection`, file('[connection\n'));
    assert.deepEqual(store.load([`${ETC}/a.nmconnection`]), [`${ETC}/a.nmconnection`]);
    assert.deepEqual(store.entries, [entry]);
    assert.match(logged.join('\n'), /a\.nmconnection:1: .*\n'a' stays as it was/);
  });

  test('loads only the files that are named', () => {
    const { store, files, events } = open(new MemoryFiles({ [`${ETC}/old.nmconnection`]: file(text('old', 3)) }));
    files.put(`${ETC}/a.nmconnection`, file(text('a', 1)));
    files.put(`${ETC}/b.nmconnection`, file(text('b', 2)));
    files.remove(`${ETC}/old.nmconnection`);
    assert.deepEqual(store.load([`${ETC}/a.nmconnection`, '/tmp/c']), ['/tmp/c']);
    assert.deepEqual(store.load([`${ETC}/old.nmconnection`]), []);
    assert.deepEqual(events, ['profile-added a 2', 'profile-removed old 1']);
  });

  test('uncovers the copy on disk when an unsaved profile is discarded', () => {
    const { store } = open();
    store.add(profile('saved', 1), 'disk');
    store.update(profile('unsaved', 1), 'memory');
    store.markVolatile(uuid(1));
    store.discard(uuid(1));
    assert.deepEqual(
      store.entries.map(({ path, volatile }) => [path, volatile]),
      [[`${ETC}/saved.nmconnection`, false]],
    );
  });
});

describe('timestamps', () => {
  test('are read past damage, written once for a burst, and dropped with their profile', () => {
    const { store, files, clock, timestamps } = open(
      new MemoryFiles({ [TIMESTAMPS]: `[timestamps]\n${uuid(1)}=7\n${uuid(2)}=soon\n` }),
    );
    store.add(profile('a', 1), 'disk');
    store.add(profile('b', 2), 'disk');
    assert.deepEqual([store.timestamp(uuid(1)), store.timestamp(uuid(2))], [7, 0]);
    for (let flap = 0; flap < 100; flap++) timestamps.touch(uuid(2));
    store.delete(uuid(1));
    clock.advance(60_000);
    assert.equal(files.readText(TIMESTAMPS), `[timestamps]\n${uuid(2)}=${clock.epoch / 1000}\n`);
    assert.equal(files.changes.filter((path) => path === TIMESTAMPS).length, 1);
    assert.equal(clock.nextDeadline, Infinity);
  });
});
