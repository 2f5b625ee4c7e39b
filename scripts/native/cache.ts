import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

const { NM_CONFIGURE_CACHE, XDG_CACHE_HOME } = process.env;
const CACHE = join(NM_CONFIGURE_CACHE ?? join(XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'nm-configure'), 'native');

export const sha256 = (content: string | Uint8Array): string => createHash('sha256').update(content).digest('hex');

/** The directory that `fill` makes from `inputs`. It appears whole or not at all, so two builds can share the cache. */
export async function cached(
  name: string,
  inputs: string,
  fill: (directory: string) => Promise<void>,
): Promise<string> {
  const directory = join(CACHE, `${name}-${sha256(inputs).slice(0, 16)}`);
  if (existsSync(directory)) return directory;
  mkdirSync(CACHE, { recursive: true });
  const draft = mkdtempSync(`${directory}.`);
  try {
    await fill(draft);
    renameSync(draft, directory);
  } catch (error) {
    if (!existsSync(directory)) throw error;
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  return directory;
}
