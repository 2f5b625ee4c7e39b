import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './compile.mjs';

/** Both addons have these headers compiled in. */
const COMPILED_IN = ['node_modules/koffi/vendor/node-addon-api'];

function notice(folder) {
  const names = readdirSync(join(ROOT, folder)).sort();
  const read = (name) => readFileSync(join(ROOT, folder, name), 'utf8').trim();
  const { name, version, license } = names.includes('package.json')
    ? JSON.parse(read('package.json'))
    : { name: folder.split('/').at(-1) };
  const texts = names.filter((file) => /^(licen[cs]e|copying|notice)/i.test(file)).map(read);
  if (texts.length === 0 && !license) throw new Error(`${folder} is bundled, but states no licence`);
  return { title: [name, version].join(' ').trim(), text: texts.join('\n\n') || `Licence: ${license}` };
}

/** Ours, then that of each package with a file among `inputs`, and of the C `libraries` of a native build. */
export function licenceText(ownLicence, inputs, libraries) {
  const folders = [...inputs].flatMap((input) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(input)?.[0] ?? []);
  const packages = new Set([...folders, ...(libraries ? [] : COMPILED_IN)]);
  const notices = new Map([...packages].map(notice).map(({ title, text }) => [title, text]));
  for (const [title, text] of Object.entries(libraries ?? {})) notices.set(title, text.trim());
  const sections = [['nm-configure', ownLicence.trim()], ...[...notices].sort(([a], [b]) => (a < b ? -1 : 1))];
  return sections.map(([title, text]) => `${title}\n${'='.repeat(title.length)}\n\n${text}\n`).join('\n');
}
