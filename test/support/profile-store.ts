import { readdirSync, readFileSync } from 'node:fs';
import { ProfileStore } from '../../src/daemon/profiles/store.ts';
import { Timestamps } from '../../src/daemon/profiles/timestamps.ts';
import { PROFILE_FOLDERS } from '../../src/profile/store.ts';
import { FakeClock } from './fake-clock.ts';
import { MemoryFiles } from './memory-files.ts';
import { PROJECT } from './project.ts';

/** The daemon's store, as it is when the daemon has just started on these files. */
export function openStore(files: MemoryFiles, isUuidInUse?: (uuid: string) => boolean) {
  const log = () => {};
  const timestamps = new Timestamps({ files, clock: new FakeClock() }, log);
  const options = { files, log, folders: PROFILE_FOLDERS, timestamps, isUuidInUse, onChange: () => {} };
  return { store: new ProfileStore(options) };
}

/** A machine whose root directory is that directory of test/fixtures/format-1. */
export function formatOneFiles(name: string): MemoryFiles {
  const root = `${PROJECT}/test/fixtures/format-1/${name}`;
  const paths = readdirSync(root, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => `${entry.parentPath}/${entry.name}`);
  return new MemoryFiles(
    Object.fromEntries(
      paths.map((path) => [path.slice(root.length), { content: readFileSync(path, 'utf8'), mode: 0o600 }]),
    ),
  );
}
