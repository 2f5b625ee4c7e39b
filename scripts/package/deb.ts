// A tree of files as a Debian package, with the control files from packaging/debian/.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { lstatSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { engines, version } from '../../package.json';
import { PROJECT } from '../../test/support/project.ts';
import {
  ARCHITECTURES,
  fillInFields,
  MAINTAINER,
  normalize,
  type PackageName,
  pathsUnder,
  type Release,
} from './archives.ts';
import { write } from './tree.ts';

const OVERRIDES = 'lintian-overrides';

const changelog = (date: Date): string => `nm-configure (${version}) unstable; urgency=medium

  * Release ${version}.

 -- ${MAINTAINER}  ${date.toUTCString().replace('GMT', '+0000')}
`;

/** It adds Debian's own files to `root`. */
export function makeDeb(name: PackageName, root: string, { architecture, date, out }: Release): string {
  const templates = join(PROJECT, 'packaging/debian', name);
  const overrides = readFileSync(join(templates, OVERRIDES), 'utf8').split('\n\n');
  const applicable = overrides.filter((text) => ARCHITECTURES[architecture].hasAddons || !text.includes('.node]'));
  write(`${root}/usr/share/lintian/overrides/${name}`, `${applicable.join('\n\n').trim()}\n`);
  write(`${root}/usr/share/doc/${name}/changelog.gz`, gzipSync(changelog(date), { level: 9 }));
  const files = pathsUnder(root)
    .filter((path) => lstatSync(join(root, path)).isFile())
    .map((path) => ({ path, bytes: readFileSync(join(root, path)) }));
  const fields = {
    VERSION: version,
    ARCHITECTURE: ARCHITECTURES[architecture].debian,
    MAINTAINER,
    SIZE: files.reduce((sum, { bytes }) => sum + Math.ceil(bytes.length / 1024), 0),
    NODE: engines.node.replace('>=', '>= '),
  };
  for (const file of readdirSync(templates).filter((each) => each !== OVERRIDES)) {
    const text = fillInFields(readFileSync(join(templates, file), 'utf8'), fields);
    write(`${root}/DEBIAN/${file}`, text, text.startsWith('#!') ? 0o755 : 0o644);
  }
  const sums = files.map(({ path, bytes }) => `${createHash('md5').update(bytes).digest('hex')}  ${path}\n`);
  write(`${root}/DEBIAN/md5sums`, sums.join(''));
  normalize(root, date);
  const deb = `${out}/${name}_${version}_${fields.ARCHITECTURE}.deb`;
  execFileSync('dpkg-deb', ['--root-owner-group', '-Zxz', '--threads-max=1', '--build', root, deb], {
    env: { PATH: process.env.PATH, SOURCE_DATE_EPOCH: `${date.getTime() / 1000}` },
  });
  return deb;
}
