// The files that a package installs, under a prefix such as /usr.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { bin } from '../../package.json';
import type { Program } from '../../src/cli/options.ts';
import { PROJECT } from '../../test/support/project.ts';
import { manualPage } from './manual.ts';

const OPTION_TABLES: Readonly<Record<keyof typeof bin, string>> = {
  'nm-configure': 'configure/options.ts',
  'nm-configure-generator': 'generator/options.ts',
  'nm-configure-daemon': 'src/daemon/options.ts',
  'nm-configure-online': 'src/online/options.ts',
};

export function write(path: string, content: string | Uint8Array, mode = 0o644): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content, { mode });
}

function link(path: string, target: string): void {
  mkdirSync(dirname(path), { recursive: true });
  symlinkSync(target, path);
}

async function addManual(prefix: string, name: keyof typeof bin, date: Date): Promise<void> {
  const folder = join(PROJECT, 'packaging/man');
  const file = readdirSync(folder).find((each) => each.startsWith(`${name}.`));
  if (!file) throw new Error(`${folder} has no page for ${name}`);
  const { PROGRAM: program }: { PROGRAM: Program } = await import(join(PROJECT, OPTION_TABLES[name]));
  const section = Number(file.at(-1));
  const page = manualPage({ name, section, program, template: readFileSync(join(folder, file), 'utf8'), date });
  write(`${prefix}/share/man/man${section}/${file}.gz`, gzipSync(page, { level: 9 }));
}

/** With no code cache: one fits only the Node.js that wrote it, and differs from run to run. */
export async function layOut(prefix: string, architecture: string, date: Date): Promise<void> {
  const home = `${prefix}/lib/nm-configure`;
  const documents = `${prefix}/share/doc/nm-configure`;
  const completions = `${prefix}/share/bash-completion/completions`;
  const build = ['scripts/build.mjs', '--arch', architecture, '--out', `${home}/dist`, '--no-code-cache'];
  execFileSync(process.execPath, build, { cwd: PROJECT, stdio: 'inherit' });
  cpSync(join(PROJECT, 'initrd'), `${home}/initrd`, { recursive: true });
  for (const name of ['README.md', 'docs']) cpSync(join(PROJECT, name), `${documents}/${name}`, { recursive: true });
  cpSync(`${home}/dist/LICENSES.txt`, `${documents}/copyright`);
  cpSync(join(PROJECT, 'packaging/completion.bash'), `${completions}/nm-configure`);
  cpSync(join(PROJECT, 'packaging/completion.zsh'), `${prefix}/share/zsh/vendor-completions/_nm-configure`);
  for (const name of Object.keys(bin) as (keyof typeof bin)[]) {
    link(`${prefix}/bin/${name}`, `../lib/nm-configure/${bin[name]}`);
    if (name !== 'nm-configure') link(`${completions}/${name}`, 'nm-configure');
    await addManual(prefix, name, date);
  }
}
