import type { Log } from '../base/log.ts';
import type { Platform } from '../platform-api.ts';
import { findOwnSupplicant } from './other-supplicants.ts';
import { CONTROL_DIRECTORY } from './paths.ts';
import { Supplicant } from './supplicant.ts';

/** Ends the supplicants that a process of ours has left running, so that another manager finds the links free. */
export async function stopSupplicants(platform: Platform, log: Log): Promise<void> {
  const { files, kernel } = platform;
  const ignore = (): void => {};
  for (const name of files.list(CONTROL_DIRECTORY)) {
    const link = kernel.linkNamed(name);
    const own = link && findOwnSupplicant(files, link);
    if (!own) continue;
    const listener = { event: ignore, restarted: ignore, lost: ignore };
    const supplicant = new Supplicant(platform, log, { link, driver: own.driver, bridge: own.bridge }, listener);
    await supplicant.start().catch(ignore);
    await supplicant.stop();
  }
}
