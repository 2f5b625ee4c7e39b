import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './compile.mjs';

/** Those with 64-bit pointers for which both packages ship a binary. */
export const ARCHITECTURES = ['x64', 'arm64'];

/** npm installs koffi's binary for this machine only; another is fetched once and checked against the lock file. */
function foreignKoffi(packageName, file) {
  const { packages } = JSON.parse(readFileSync(join(ROOT, 'package-lock.json'), 'utf8'));
  const { version, integrity } = packages[`node_modules/${packageName}`] ?? {};
  if (!integrity) throw new Error(`package-lock.json does not list ${packageName}`);
  const cache = join(ROOT, '.cache');
  const tarball = join(cache, `${packageName.slice(1).replace('/', '-')}-${version}.tgz`);
  if (!existsSync(tarball)) {
    mkdirSync(cache, { recursive: true });
    execFileSync('npm', ['pack', '--silent', `${packageName}@${version}`], { cwd: cache });
  }
  const [algorithm, digest] = integrity.split('-');
  if (createHash(algorithm).update(readFileSync(tarball)).digest('base64') !== digest) {
    throw new Error(`${tarball} does not match package-lock.json; delete it and build again`);
  }
  return execFileSync('tar', ['-xzOf', tarball, `package/${file}`], { maxBuffer: 64 << 20 });
}

export function readAddons(architecture) {
  const koffiPackage = `@koromix/koffi-linux-${architecture}`;
  const koffiFile = `linux_${architecture}/koffi.node`;
  const installed = join(ROOT, 'node_modules', koffiPackage, koffiFile);
  return {
    koffi: existsSync(installed) ? readFileSync(installed) : foreignKoffi(koffiPackage, koffiFile),
    netlink: readFileSync(join(ROOT, `node_modules/netlink/prebuilds/linux-${architecture}/node.napi.node`)),
  };
}
