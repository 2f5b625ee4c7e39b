import type { Platform } from '../base/platform.ts';
import { BootClock } from './clock.ts';
import { nodeFiles } from './files.ts';
import { nodeHost } from './host.ts';
import { hostname, setHostname } from './hostname.ts';
import { LinuxKernel } from './kernel.ts';
import { kernelRandom } from './random.ts';
import { openSockets } from './sockets/index.ts';

/** Needs no privilege. Only a deadline, a subscriber, an open socket or an open request keeps the process running. */
export async function openPlatform(): Promise<Platform> {
  const clock = new BootClock();
  const kernel = await LinuxKernel.open(clock, nodeFiles);
  const random = kernelRandom(() => `${clock.now()} ${Array.from(kernel.links.values(), ({ mac }) => mac)}`);
  return {
    clock,
    random,
    files: nodeFiles,
    kernel,
    sockets: openSockets(),
    host: { ...nodeHost, hostname, setHostname },
  };
}
