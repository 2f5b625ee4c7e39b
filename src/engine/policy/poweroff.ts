import { seconds } from '../../base/time.ts';
import type { Context } from '../context.ts';

/** Tells a shutdown from a restart of the service, at which `connection.down-on-poweroff` does not apply. */
export async function isShuttingDown({ platform: { host } }: Context): Promise<boolean> {
  const systemctl = host.findProgram('systemctl');
  if (systemctl === undefined) return false;
  const result = await host.run(systemctl, ['is-system-running'], { timeout: seconds(5) }).catch(() => undefined);
  return result?.output.trim() === 'stopping';
}
