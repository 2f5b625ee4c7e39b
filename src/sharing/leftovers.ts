import { messageOf } from '../base/errors.ts';
import type { Log } from '../base/log.ts';
import type { Family } from '../net/ip.ts';
import type { Platform } from '../platform-api.ts';
import { stopDhcpServer } from './dhcp-server.ts';
import { removeFirewall } from './firewall.ts';
import { endSharing, namesWith } from './forwarding.ts';

/** Removes what sharing the link has set up, whichever process did it. */
export async function stopSharing(platform: Platform, family: Family, name: string): Promise<void> {
  if (family === 6) return endSharing(platform, 6, name);
  try {
    await stopDhcpServer(platform, name);
    await removeFirewall(platform, name);
  } finally {
    endSharing(platform, 4, name);
  }
}

export async function stopAllSharing(platform: Platform, log: Log): Promise<void> {
  const warn = (error: unknown): void => log('warning', 'DEVICE', messageOf(error));
  for (const family of [4, 6] as const)
    for (const name of namesWith(platform, `.shared${family}`)) await stopSharing(platform, family, name).catch(warn);
}
