import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { SOURCE_FOLDERS, violations } from './import-rules.ts';

const paths = SOURCE_FOLDERS.flatMap((folder) =>
  readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((name) => join(folder, name)),
).filter((path) => path.endsWith('.ts') && !path.endsWith('.d.ts'));

const faults = paths.flatMap((path) => violations(path, readFileSync(path, 'utf8')));
for (const fault of faults) console.error(fault);
if (faults.length > 0) {
  console.error('Take what is needed as an argument (src/base/platform.ts). The rules are in scripts/import-rules.ts.');
  process.exitCode = 1;
} else {
  console.log(`The imports of ${paths.length} files follow the layers.`);
}
