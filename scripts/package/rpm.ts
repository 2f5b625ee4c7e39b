// Both packages' trees as RPM packages, by packaging/rpm/nm-configure.spec.
import { execFileSync } from 'node:child_process';
import { lstatSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { version } from '../../package.json';
import { PROJECT } from '../../test/support/project.ts';
import {
  ARCHITECTURES,
  fillInFields,
  MAINTAINER,
  normalize,
  PACKAGES,
  type PackageName,
  pathsUnder,
  type Release,
} from './archives.ts';
import { write } from './tree.ts';

/** A package owns the folders that are named after it, and none of the system's. */
function fileList(name: PackageName, root: string): string {
  const lines = pathsUnder(root).flatMap((path) => {
    if (lstatSync(join(root, path)).isDirectory()) return path.split('/').includes(name) ? [`%dir /${path}`] : [];
    if (path.endsWith('/copyright')) return [`%license /${path}`];
    return [/^usr\/share\/(doc|man)\//.test(path) ? `%doc /${path}` : `/${path}`];
  });
  return `%defattr(-,root,root,-)\n${lines.join('\n')}\n`;
}

/** `trees` holds a root for each package, under its name. */
export function makeRpms(trees: string, { architecture, date, work, out }: Release): string[] {
  for (const name of PACKAGES) {
    normalize(`${trees}/${name}`, date);
    write(`${trees}/${name}.list`, fileList(name, `${trees}/${name}`));
  }
  const [weekday, day, month, year] = date.toUTCString().split(/,? /);
  const fields = { VERSION: version, MAINTAINER, DAY: `${weekday} ${month} ${day} ${year}` };
  const spec = `${work}/nm-configure.spec`;
  write(spec, fillInFields(readFileSync(join(PROJECT, 'packaging/rpm/nm-configure.spec'), 'utf8'), fields));
  const macros = {
    trees,
    _topdir: `${work}/rpmbuild`,
    _dbpath: `${work}/rpmbuild/database`,
    _rpmdir: out,
    _rpmfilename: '%%{NAME}-%%{VERSION}-%%{RELEASE}.%%{ARCH}.rpm',
    // The files go in as they are: nothing strips them or adds links for a debugger.
    __os_install_post: '%{nil}',
    debug_package: '%{nil}',
    _build_id_links: 'none',
    _binary_payload: 'w6.xzdio',
    // These keep the machine and the hour of the build out of the package.
    _buildhost: 'reproducible',
    use_source_date_epoch_as_buildtime: '1',
    clamp_mtime_to_source_date_epoch: '1',
  };
  const { rpm } = ARCHITECTURES[architecture];
  const definitions = Object.entries(macros).flatMap(([macro, value]) => ['--define', `${macro} ${value}`]);
  execFileSync(
    join(PROJECT, 'scripts/with-tools.sh'),
    ['rpm', 'rpmbuild', '-bb', '--quiet', '--target', `${rpm}-linux`, ...definitions, spec],
    { env: { ...process.env, LC_ALL: 'C', TZ: 'UTC', SOURCE_DATE_EPOCH: `${date.getTime() / 1000}` }, stdio: 'pipe' },
  );
  return PACKAGES.map((name) => `${out}/${name}-${version}-1.${rpm}.rpm`);
}
