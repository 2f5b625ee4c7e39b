import type { Platform } from '../platform-api.ts';
import { BootClock } from './clock.ts';
import { linuxFiles } from './files.ts';
import { hostname, setHostname } from './hostname.ts';
import { LinuxKernel } from './kernel.ts';
import { programs } from './programs.ts';
import { kernelRandom } from './random.ts';
import { openSockets } from './sockets/index.ts';

/** Needs no privilege. Only a deadline, a subscriber, an open socket or an open request keeps the process running. */
export async function openPlatform(): Promise<Platform> {
  const clock = new BootClock();
  const kernel = await LinuxKernel.open(clock, linuxFiles);
  const random = kernelRandom(() => `${clock.now()} ${Array.from(kernel.links.values(), ({ mac }) => mac)}`);
  return {
    clock,
    random,
    files: linuxFiles,
    kernel,
    sockets: openSockets(),
    host: {
      ...programs,
      hostname,
      setHostname,
      askPassword: async (...question) => (await import('./ask-password.ts')).askPassword(...question),
      daemons: async () => (await import('./daemons.ts')).linuxDaemons,
    },
  };
}
