// The files that a package installs, under a prefix such as /usr.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { RUNNER } from '../../configure/options.ts';
import { PROGRAM as GENERATOR } from '../../generator/options.ts';
import { bin } from '../../package.json';
import type { Program } from '../../src/cli/options.ts';
import { DAEMON } from '../../src/daemon/options.ts';
import { PROGRAM as ONLINE } from '../../src/online/options.ts';
import { PROJECT } from '../../test/support/project.ts';
import { manualPage } from './manual.ts';

const PROGRAMS: Readonly<Record<keyof typeof bin, Program>> = {
  'nm-configure': RUNNER,
  'nm-configure-generator': GENERATOR,
  'nm-configure-daemon': DAEMON,
  'nm-configure-online': ONLINE,
};

export function write(path: string, content: string | Uint8Array, mode = 0o644): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, content, { mode });
}

function link(path: string, target: string): void {
  mkdirSync(dirname(path), { recursive: true });
  symlinkSync(target, path);
}

function addManual(prefix: string, name: keyof typeof bin, date: Date): void {
  const folder = join(PROJECT, 'packaging/man');
  const file = readdirSync(folder).find((each) => each.startsWith(`${name}.`));
  if (!file) throw new Error(`${folder} has no page for ${name}`);
  const program = PROGRAMS[name];
  const section = Number(file.at(-1));
  const page = manualPage({ name, section, program, template: readFileSync(join(folder, file), 'utf8'), date });
  write(`${prefix}/share/man/man${section}/${file}.gz`, gzipSync(page, { level: 9 }));
}

/** With no code cache: one fits only the Node.js that wrote it, and differs from run to run. */
export function layOut(prefix: string, architecture: string, date: Date): void {
  const home = `${prefix}/lib/nm-configure`;
  const documents = `${prefix}/share/doc/nm-configure`;
  const completions = `${prefix}/share/bash-completion/completions`;
  const build = ['scripts/build.mjs', '--arch', architecture, '--out', `${home}/dist`, '--no-code-cache'];
  execFileSync(process.execPath, build, { cwd: PROJECT, stdio: 'inherit' });
  for (const part of ['initrd', 'packaging/dbus', 'packaging/systemd']) {
    cpSync(join(PROJECT, part), `${home}/${part}`, { recursive: true });
  }
  const pages = readdirSync(PROJECT).filter((name) => name.endsWith('.md'));
  for (const name of [...pages, 'docs']) cpSync(join(PROJECT, name), `${documents}/${name}`, { recursive: true });
  cpSync(`${home}/dist/LICENSES.txt`, `${documents}/copyright`);
  cpSync(join(PROJECT, 'packaging/completion.bash'), `${completions}/nm-configure`);
  cpSync(join(PROJECT, 'packaging/completion.zsh'), `${prefix}/share/zsh/vendor-completions/_nm-configure`);
  for (const name of Object.keys(bin) as (keyof typeof bin)[]) {
    link(`${prefix}/bin/${name}`, `../lib/nm-configure/${bin[name]}`);
    if (name !== 'nm-configure') link(`${completions}/${name}`, 'nm-configure');
    addManual(prefix, name, date);
  }
}
