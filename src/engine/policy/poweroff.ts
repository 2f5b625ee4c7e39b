import { seconds } from '../../base/time.ts';
import type { Activation } from '../activation/activation.ts';
import type { Context } from '../context.ts';
import type { Policy } from './policy.ts';

async function isShuttingDown({ platform: { host } }: Context): Promise<boolean> {
  const systemctl = host.findProgram('systemctl');
  if (systemctl === undefined) return false;
  const result = await host.run(systemctl, ['is-system-running'], { timeout: seconds(5) }).catch(() => undefined);
  return result?.output.trim() === 'stopping';
}

/** Applies `connection.down-on-poweroff` as the process ends. A mere restart of the service takes nothing down. */
export async function endAtPoweroff(context: Context, policy: Policy, activations: Activation[]): Promise<void> {
  const ending = activations.filter(({ mayCarryRoot }) => !mayCarryRoot);
  if (ending.length === 0 || !(await isShuttingDown(context))) return;
  for (const { uuid } of ending) policy.retries.block(uuid);
  // No other profile is to take their place.
  for (const { device } of ending) if (device) device.autoconnect = false;
  await Promise.all(ending.map((activation) => activation.end({ reason: 'sleeping' })));
}
