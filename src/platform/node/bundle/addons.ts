import { closeSync, constants, existsSync, mkdtempSync, openSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { messageOf, SystemError } from '../../../base/errors.ts';
import type { AddonName } from '../addons.ts';
import { codeOf } from '../errors.ts';
import type { Bundle } from './bundle.ts';

declare const BUNDLE: Bundle;

const O_TMPFILE = 0o20000000 | constants.O_DIRECTORY;
const STICKY = 0o1000;

function open(path: string): unknown {
  const addon = { exports: {} };
  process.dlopen(addon, path);
  return addon.exports;
}

/** The file never has a name, so nobody can swap it and not even `kill -9` leaves it behind. */
function openNameless(folder: string, bytes: Buffer): unknown {
  const descriptor = openSync(folder, O_TMPFILE | constants.O_RDWR | constants.O_EXCL, 0o500);
  try {
    writeFileSync(descriptor, bytes);
    // The descriptor stays open: the dynamic loader would take another addon at the same path for this one.
    return open(`/proc/self/fd/${descriptor}`);
  } catch (error) {
    closeSync(descriptor);
    throw error;
  }
}

function openNamed(folder: string, bytes: Buffer): unknown {
  const { uid, mode } = statSync(folder);
  const othersMayRename = (uid !== 0 && uid !== process.geteuid?.()) || (mode & 0o022 && !(mode & STICKY));
  if (othersMayRename) throw new Error(`other users can replace files in ${folder}`);
  const hideout = mkdtempSync(`${folder}/.nm-configure-`);
  try {
    writeFileSync(`${hideout}/addon.node`, bytes, { mode: 0o500, flag: 'wx' });
    return open(`${hideout}/addon.node`);
  } finally {
    rmSync(hideout, { recursive: true });
  }
}

function openIn(folder: string, bytes: Buffer): unknown {
  if (!existsSync('/proc/self/fd')) return openNamed(folder, bytes);
  try {
    return openNameless(folder, bytes);
  } catch (error) {
    if (codeOf(error) !== 'ENOTSUP') throw error;
    return openNamed(folder, bytes);
  }
}

function openEmbedded(name: AddonName, home: string): unknown {
  const bytes = BUNDLE.unpack(name);
  const folders = ['/run', '/dev/shm', '/tmp', '/var/tmp', home, '/dev', '/'];
  let reason = '';
  for (const folder of folders) {
    try {
      return openIn(folder, bytes);
    } catch (error) {
      if (reason === '' || codeOf(error) === 'ERR_DLOPEN_FAILED') reason = messageOf(error);
    }
  }
  const fix = `install ${name}.node in ${home}, or mount one of ${folders.join(' ')} writable and without noexec`;
  throw new SystemError(`load the ${name} addon`, 'ENOEXEC', `${reason}; ${fix}`);
}

/** Prefers the copy installed beside the bundle, which needs no unpacking and no writable folder. */
export function loadAddon(name: AddonName): unknown {
  const { architecture, packed } = BUNDLE.layout;
  if (architecture !== process.arch) {
    const detail = `this build is for ${architecture}; install the one for ${process.arch}`;
    throw new SystemError(`load the ${name} addon`, 'ENOEXEC', detail);
  }
  const home = dirname(BUNDLE.path);
  const installed = `${home}/${name}.node`;
  try {
    if (BUNDLE.trustedSize(installed) === packed[name]?.size) return open(installed);
  } catch {
    // Unreadable, or on a noexec mount: the embedded copy may still load.
  }
  return openEmbedded(name, home);
}
