// dracut's configuration, as far as it names our module.
import { UsageError } from '../../src/base/errors.ts';
import type { ReadOnlyFiles } from '../../src/base/files.ts';
import { printable } from '../../src/base/text.ts';
import { DRACUT } from './catalog.ts';

/** `install dracut --enable` writes this file, and `uninstall dracut` removes it. */
export const DRACUT_SWITCH = '/etc/dracut.conf.d/nm-configure-enabled.conf';

/** The module that is left for a configuration that still names it refers to this in place of a package. */
export const NO_PACKAGE = '/nonexistent';

/** dracut fails on a module that it cannot find, so the file asks for ours only while it is there. */
export function switchText(otherModules: readonly string[]): string {
  const names = otherModules.flatMap((text) => text.split(/[\s,]+/)).filter((name) => name !== '');
  const stray = names.find((name) => !/^\w[\w-]*$/.test(name));
  if (stray !== undefined) {
    throw new UsageError(`--add: '${printable(stray)}' is not a module's name; 'dracut --list-modules' shows them`);
  }
  return `# Written by 'nm-configure install dracut --enable', and removed by 'nm-configure uninstall dracut'.
if [ -e "\${dracutsysrootdir-}${DRACUT.mainFile}" ]; then
  add_dracutmodules+=" ${[...new Set(['nm-configure', ...names])].join(' ')} "
fi
`;
}

/** The configuration files that put our module into every image. */
export function filesNamingModule(files: ReadOnlyFiles, root: string): string[] {
  const snippets = ['/etc/dracut.conf.d', '/usr/lib/dracut/dracut.conf.d'].flatMap((folder) =>
    files.list(root + folder).flatMap((name) => (name.endsWith('.conf') ? [`${root}${folder}/${name}`] : [])),
  );
  return [`${root}/etc/dracut.conf`, ...snippets].filter((path) => {
    if (files.stat(path)?.kind !== 'file') return false;
    // The file is a shell script, so the name may reach the list through a variable or on a continued line.
    const code = (files.readText(path) ?? '')
      .replace(/(^|\s)#.*/g, '')
      .replace(/\bomit_dracutmodules\+?=("[^"]*"|'[^']*'|\S*)/g, '');
    return /(^|[\s"'=])nm-configure($|[\s"';])/.test(code);
  });
}
