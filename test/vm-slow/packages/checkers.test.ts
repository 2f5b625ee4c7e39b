// The distributions' own checkers find nothing to say about the packages.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Lab, PROJECT } from '../../support/lab.ts';
import { SLOW } from '../../vm/harness/index.ts';
import { packages } from './debian.ts';

async function verdictOf(script: string): Promise<string> {
  const cwd = await packages();
  const lab = await Lab.open({ packages: ['@package-lint'] });
  try {
    for (const name of ['default', 'debian']) lab.files.write(`/etc/dpkg/origins/${name}`, 'Vendor: Debian\n');
    lab.files.write('/etc/groff/man.local', '');
    return await lab.sh(`export HOME=/run/lab TMPDIR=/run/lab; ${script} 2>&1`, { cwd, timeout: SLOW });
  } finally {
    await lab.close();
  }
}

test('lintian has no error and no warning', { timeout: SLOW }, async () => {
  assert.equal(await verdictOf('lintian --allow-root --fail-on error,warning *.deb'), '');
});

test('rpmlint has no error and no warning', { timeout: SLOW }, async () => {
  const verdict = await verdictOf(`rpmlint --config ${PROJECT}/packaging/rpm/rpmlint.toml *.rpm`);
  assert.match(verdict, / packages .* checked; 0 errors, 0 warnings/);
});
