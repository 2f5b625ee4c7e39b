// The files that each package installs, under a prefix such as /usr.
import { chmodSync, cpSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { RUNNER } from '../../configure/options.ts';
import { PROGRAM as GENERATOR } from '../../generator/options.ts';
import { bin } from '../../package.json';
import type { Program } from '../../src/cli/options.ts';
import { DAEMON } from '../../src/daemon/options.ts';
import { PROGRAM as ONLINE } from '../../src/online/options.ts';
import { PROJECT } from '../../test/support/project.ts';
import { type PackageName, pathsUnder, type Release } from './archives.ts';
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

const COMMANDS: Readonly<Record<PackageName, readonly (keyof typeof bin)[]>> = {
  'nm-configure': ['nm-configure', 'nm-configure-generator'],
  'nm-configure-daemon': ['nm-configure-daemon', 'nm-configure-online'],
};

/** The manual, and what `nm-configure install` copies or the packages' scripts run. */
function addSharedFiles(prefix: string): void {
  const home = `${prefix}/lib/nm-configure`;
  for (const part of ['initrd', 'packaging/dbus', 'packaging/systemd', 'packaging/life-cycle.sh']) {
    cpSync(join(PROJECT, part), `${home}/${part}`, { recursive: true });
  }
  // A template with an interpreter's line is installed as a program, and the package checkers expect it to be one.
  for (const path of pathsUnder(`${home}/initrd`).map((name) => `${home}/initrd/${name}`)) {
    if (statSync(path).isFile()) chmodSync(path, readFileSync(path, 'utf8').startsWith('#!') ? 0o755 : 0o644);
  }
  const pages = readdirSync(PROJECT).filter((name) => name.endsWith('.md'));
  for (const name of [...pages, 'docs']) {
    cpSync(join(PROJECT, name), `${prefix}/share/doc/nm-configure/${name}`, { recursive: true });
  }
  // The units' Documentation= lines point here.
  link(`${home}/docs`, '../../share/doc/nm-configure/docs');
  cpSync(join(PROJECT, 'packaging/completion.bash'), `${prefix}/share/bash-completion/completions/nm-configure`);
  for (const command of Object.keys(bin).filter((name) => name !== 'nm-configure')) {
    link(`${prefix}/share/bash-completion/completions/${command}`, 'nm-configure');
  }
  cpSync(join(PROJECT, 'packaging/completion.zsh'), `${prefix}/share/zsh/vendor-completions/_nm-configure`);
}

/** `bundles` is a build of the Node.js programs, for those who name a Node.js. */
export function layOut(name: PackageName, prefix: string, { work, date }: Release, bundles?: string): void {
  const dist = `${prefix}/lib/nm-configure/dist`;
  let copyright = readFileSync(`${work}/native/LICENSES.txt`, 'utf8');
  if (name === 'nm-configure') {
    addSharedFiles(prefix);
    if (bundles) {
      cpSync(bundles, dist, { recursive: true });
      copyright +=
        '\nThe programs for Node.js have their licences beside them, in lib/nm-configure/dist/LICENSES.txt.\n';
    }
  }
  write(`${prefix}/share/doc/${name}/copyright`, copyright);

  const programs: string[] = [];
  for (const command of COMMANDS[name]) {
    const program = basename(bin[command]);
    const bytes = readFileSync(`${work}/native/${program}`);
    const same = programs.find((other) => bytes.equals(readFileSync(`${dist}/native/${other}`)));
    if (same) link(`${dist}/native/${program}`, same);
    else write(`${dist}/native/${program}`, bytes, 0o755);
    programs.push(program);
    link(`${prefix}/bin/${command}`, `../lib/nm-configure/dist/native/${program}`);
    addManual(prefix, command, date);
  }
}
