import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { cycles, SOURCE_FOLDERS, violations } from './import-rules.ts';

const paths = SOURCE_FOLDERS.flatMap((folder) =>
  readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((name) => join(folder, name)),
).filter((path) => path.endsWith('.ts') && !path.endsWith('.d.ts'));

const sources = new Map(paths.map((path) => [path, readFileSync(path, 'utf8')]));
const faults = [...[...sources].flatMap(([path, source]) => violations(path, source)), ...cycles(sources)];
for (const fault of faults) console.error(fault);
if (faults.length > 0) {
  const fix = 'Take what is needed as an argument, or move what is shared into a file of its own, lower down.';
  console.error(`${fix} The rules are in scripts/import-rules.ts.`);
  process.exitCode = 1;
} else {
  console.log(`The imports of ${paths.length} files follow the layers, with no cycle.`);
}
