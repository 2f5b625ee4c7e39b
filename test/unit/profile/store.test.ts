import assert from 'node:assert/strict';
import { test } from 'node:test';
import { formatDiagnostic } from '../../../src/base/diagnostic.ts';
import { withValues } from '../../../src/profile/profile.ts';
import {
  deleteProfile,
  filesOf,
  loadProfiles,
  MAX_FILES_PER_FOLDER,
  PROFILE_FOLDERS,
  saveProfile,
} from '../../../src/profile/store.ts';
import { MemoryFiles } from '../../support/memory-files.ts';
import { clean, keyfile, UUID } from './fixtures.ts';

const { run: RUN, etc: ETC, lib: LIB } = PROFILE_FOLDERS;
const stored = (more = {}) => ({ content: keyfile(), mode: 0o600, ...more });
const ANONYMOUS = stored({ content: '[ethernet]' });
const TOMBSTONE = { link: '/dev/null' };

function load(seeds) {
  const { profiles, diagnostics } = loadProfiles(seeds instanceof MemoryFiles ? seeds : new MemoryFiles(seeds));
  return { profiles, paths: profiles.map(({ path }) => path), messages: diagnostics.map(formatDiagnostic) };
}

test('of one UUID, /run beats /etc beats /usr/lib', () => {
  const [run, etc, lib] = [RUN, ETC, LIB].map((folder) => `${folder}/a.nmconnection`);
  const { profiles, paths, messages } = load({ [run]: stored(), [etc]: stored(), [lib]: stored() });
  assert.deepEqual([paths, profiles[0].hidden.map(({ path }) => path), messages], [[run], [etc, lib], []]);
  assert.deepEqual(load({ [etc]: stored(), [lib]: stored() }).paths, [etc]);
});

test('of one UUID in one folder, the newer file wins, with a warning', () => {
  const { paths, messages } = load({ [`${ETC}/a`]: stored({ modified: 9 }), [`${ETC}/b`]: stored({ modified: 5 }) });
  assert.deepEqual(paths, [`${ETC}/a`]);
  assert.match(messages.join(), /\/b:3: connection.uuid: .*\/a has the same UUID/);
});

test('a tombstone hides the UUID in its own folder and the weaker ones', () => {
  const hides = (grave, folder, seed: object = TOMBSTONE) =>
    load({ [`${grave}/${UUID}.nmmeta`]: seed, [`${folder}/a.nmconnection`]: stored() }).paths.length === 0;
  assert.deepEqual(
    [hides(RUN, ETC), hides(ETC, ETC), hides(ETC, LIB), hides(ETC, RUN), hides(LIB, LIB)],
    [true, true, true, false, false],
  );
  assert.ok(hides(RUN, ETC, stored({ content: `[nmmeta]\nuuid=${UUID}\nloaded-path=/dev/null\n` })));
  assert.ok(!hides(RUN, ETC, { link: `${ETC}/a.nmconnection` }));
});

test('backups, certificates and folders are passed over in silence', () => {
  const ignored = [
    '.a.nmconnection',
    'a.nmconnection~',
    'a.nmconnection.Xy12ab',
    'a.nmconnection.rpmnew',
    'ca.PEM',
    'k.der',
  ];
  const { paths, messages } = load({
    ...Object.fromEntries(ignored.map((name) => [`${ETC}/${name}`, ANONYMOUS])),
    [`${ETC}/folder`]: { kind: 'directory' },
    [`${ETC}/old style`]: ANONYMOUS,
    [`${RUN}/old style`]: ANONYMOUS,
  });
  assert.deepEqual([paths, messages], [[`${ETC}/old style`], []]);
});

test("a file that is broken, unreadable or not root's alone costs only itself", () => {
  const files = new MemoryFiles({
    [`${ETC}/broken`]: stored({ content: keyfile('[ipv4]|method=statik') }),
    [`${ETC}/failing`]: stored(),
    [`${ETC}/good`]: ANONYMOUS,
    [`${ETC}/open`]: stored({ mode: 0o640 }),
    [`${ETC}/theirs`]: stored({ uid: 1000 }),
  });
  files.failAccess(`${ETC}/failing`, 'EIO');
  const { paths, messages } = load(files);
  assert.deepEqual(paths, [`${ETC}/good`]);
  assert.match(messages.join('\n'), /broken:7: ipv4.method.*\n.*failing.*\n.*open: .*chmod 600.*\n.*theirs: .*chown/);
});

test('a folder is read up to the limit', () => {
  const files = new MemoryFiles({ [`${ETC}/a`]: ANONYMOUS, [`${ETC}/z`]: ANONYMOUS });
  const backups = Array.from({ length: MAX_FILES_PER_FOLDER - 1 }, (_, at) => `b${at}~`);
  files.list = (folder) => (folder === ETC ? ['a', ...backups, 'z'] : []);
  const { paths, messages } = load(files);
  assert.deepEqual(paths, [`${ETC}/a`]);
  assert.match(messages.join(), /it has 20001 files, and only the first 20000 are read/);
});

test('a saved profile is private, stays in its folder and replaces no other file', () => {
  const files = new MemoryFiles({ [`${ETC}/_._a.nmconnection`]: ANONYMOUS });
  const profile = withValues(clean(keyfile()), 'connection', { id: '../a' });
  const { path } = saveProfile(files, PROFILE_FOLDERS, profile, 'etc');
  assert.deepEqual([path, files.stat(path).mode], [`${ETC}/_._a-${UUID}.nmconnection`, 0o600]);
  assert.deepEqual(load(files).profiles.find((found) => found.path === path).profile, profile);
});

test('saving to /etc reuses the file there, and removes what would hide it', () => {
  const files = new MemoryFiles({ [`${RUN}/a.nmconnection`]: stored(), [`${ETC}/mine`]: stored() });
  const [previous] = load(files).profiles;
  files.put(`${ETC}/${UUID}.nmmeta`, TOMBSTONE);
  saveProfile(
    files,
    PROFILE_FOLDERS,
    withValues(previous.profile, 'ethernet', { mtu: 9000 }),
    'etc',
    filesOf(previous),
  );
  assert.deepEqual(files.paths(), [`${ETC}/mine`]);
  assert.equal(load(files).profiles[0].profile.ethernet.mtu, 9000);
});

test('deleting removes what it can, and buries the rest', () => {
  for (const [readOnly, left] of [
    [false, [`${ETC}/${UUID}.nmmeta`, `${LIB}/a.nmconnection`]],
    [true, [`${ETC}/a`, `${RUN}/${UUID}.nmmeta`, `${LIB}/a.nmconnection`]],
  ]) {
    const files = new MemoryFiles({ [`${ETC}/a`]: stored(), [`${LIB}/a.nmconnection`]: stored() });
    if (readOnly) files.failWrites('/etc', 'EROFS');
    deleteProfile(files, PROFILE_FOLDERS, load(files).profiles[0]);
    assert.deepEqual([files.paths(), load(files).paths], [left, []]);
  }
});
