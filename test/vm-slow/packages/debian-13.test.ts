// The packages' life cycle again, with Debian 13's apt, dracut-ng, initramfs-tools and Node.js.
import assert from 'node:assert/strict';
import './life-cycle.test.ts';
import './apt.test.ts';
import { inDebian } from './debian.ts';

// Each test reads this once it has opened its lab.
process.env.NM_CONFIGURE_DEBIAN_SUITE = 'trixie';

inDebian('those tests ran in Debian 13', ['dracut'], async (root) => {
  assert.match(await root.sh('cat /etc/debian_version'), /^13\./);
});
