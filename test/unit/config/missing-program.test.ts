import assert from 'node:assert/strict';
import { test } from 'node:test';
import { adviceToInstall } from '../../../src/config/missing-program.ts';
import { MemoryFiles } from '../../support/memory-files.ts';

for (const [files, expected] of [
  [{ '/etc/os-release': 'PRETTY_NAME="Debian GNU/Linux 13 (trixie)"\nID=debian\n' }, 'libteam-utils'],
  [{ '/etc/os-release': '# Rocky\r\nID="rocky"\r\nID_LIKE="rhel centos fedora"\r\n' }, 'teamd'],
  [{ '/usr/lib/os-release': "ID='opensuse-leap'\nID_LIKE='suse opensuse'" }, 'libteam-tools'],
  [{ '/etc/initrd-release': 'ID=fedora\n' }, 'teamd and rebuild the initrd'],
  [{ '/etc/os-release': 'ID=constructor\n' }, 'libteam-utils (Debian) or teamd (Fedora)'],
  [{}, 'libteam-utils (Debian) or teamd (Fedora)'],
]) {
  test(`names the package of a missing program, given ${JSON.stringify(files)}`, () => {
    assert.equal(adviceToInstall(new MemoryFiles(files), 'teamd'), `install the package ${expected}`);
  });
}
