import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { cached, sha256 } from './cache.ts';
import { run } from './run.ts';
import { type Pinned, SNAPSHOT_DATE } from './targets.ts';

/** Part of apt, so every Debian machine has it, and it goes through the proxy that apt is set up for. */
const APT_HELPER = '/usr/lib/apt/apt-helper';

const MIRRORS = [
  process.env.NM_CONFIGURE_DEBIAN_MIRROR ?? 'http://deb.debian.org/debian',
  `https://snapshot.debian.org/archive/debian/${SNAPSHOT_DATE}`,
];

async function download(url: string, file: string): Promise<void> {
  try {
    await run([
      APT_HELPER,
      '-qq',
      '-o',
      'APT::Sandbox::User=root',
      '-o',
      'Acquire::Retries=3',
      'download-file',
      url,
      file,
    ]);
  } catch (error) {
    if ((error as { cause?: { code?: string } }).cause?.code !== 'ENOENT') throw error;
    const response = await fetch(url);
    if (!response.ok) throw new Error(`${url}: ${response.status} ${response.statusText}`);
    writeFileSync(file, new Uint8Array(await response.arrayBuffer()));
  }
}

async function downloadFromAnyMirror(pinned: Pinned, file: string, option: string): Promise<void> {
  const failures: string[] = [];
  for (const mirror of MIRRORS) {
    const url = `${mirror.replace(/\/$/, '')}/${pinned.path}`;
    try {
      await download(url, file);
      if (sha256(readFileSync(file)) === pinned.sha256) return;
      failures.push(`${url} does not have the pinned checksum`);
    } catch (error) {
      failures.push((error as Error).message.trim());
    }
    rmSync(file, { force: true });
  }
  const fix = `check the network, set NM_CONFIGURE_DEBIAN_MIRROR, or name a local copy with ${option}`;
  throw new Error(`${failures.join('\n')}\ncannot download ${basename(pinned.path)}; ${fix}`);
}

/** The directory in the cache with the content of a source tarball or a .deb. `option` is the way to do without it. */
export const unpacked = (name: string, pinned: Pinned, option: string): Promise<string> =>
  cached(name, pinned.sha256, async (directory) => {
    const file = join(directory, basename(pinned.path));
    console.error(`Downloading ${basename(file)}`);
    await downloadFromAnyMirror(pinned, file, option);
    if (file.endsWith('.deb')) {
      await run(['ar', 'x', file, 'data.tar.xz'], directory);
      await run(['tar', '-xf', 'data.tar.xz', '--no-same-owner'], directory);
    } else {
      await run(['tar', '-xf', file, '--no-same-owner', '--strip-components=1'], directory);
    }
    for (const leftover of [file, join(directory, 'data.tar.xz')]) rmSync(leftover, { force: true });
  });
