import { SystemError } from '../src/base/errors.ts';
import { seconds } from '../src/base/time.ts';
import type { Host } from '../src/platform-api.ts';

/** For `generateFrom`. A module that does not load is no error: the table stays missing, and that gets the warning. */
export const moduleLoader =
  (host: Pick<Host, 'findProgram' | 'run'>) =>
  async (name: string): Promise<void> => {
    const modprobe = host.findProgram('modprobe');
    if (modprobe === undefined) return;
    try {
      await host.run(modprobe, ['--use-blacklist', '--quiet', name], { timeout: seconds(10) });
    } catch (error) {
      if (!(error instanceof SystemError)) throw error;
    }
  };
