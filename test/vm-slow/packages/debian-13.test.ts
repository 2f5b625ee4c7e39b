// The packages' life cycle again, with Debian 13's apt, dracut-ng, initramfs-tools and Node.js.
import './life-cycle.test.ts';
import './apt.test.ts';

// Each test reads this once it has opened its lab.
process.env.NM_CONFIGURE_DEBIAN_SUITE = 'trixie';
