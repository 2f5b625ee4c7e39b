import { seconds } from '../../base/time.ts';
import type { Activation } from '../activation/activation.ts';
import type { Context } from '../context.ts';

async function isShuttingDown({ platform: { host } }: Context): Promise<boolean> {
  const systemctl = host.findProgram('systemctl');
  if (systemctl === undefined) return false;
  const result = await host.run(systemctl, ['is-system-running'], { timeout: seconds(5) }).catch(() => undefined);
  return result?.output.trim() === 'stopping';
}

/** Which of the activations with `connection.down-on-poweroff` are to end. For a restart of the service, none is. */
export async function dueAtPoweroff(context: Context, activations: Activation[]): Promise<Activation[]> {
  const ending = activations.filter(({ mayCarryRoot }) => !mayCarryRoot);
  return ending.length > 0 && (await isShuttingDown(context)) ? ending : [];
}
