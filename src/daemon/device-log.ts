import type { Log } from '../base/log.ts';
import type { EngineEvent } from '../engine/api.ts';

/** Says why a device is left alone or has gone down. The engine itself reports successes and failures. */
export function logDeviceEvent(log: Log, event: EngineEvent): void {
  if (event.type === 'changed' || event.type === 'activation-state') return;
  const { link, state, reason, external, managed } = event.device;
  const say = (level: 'info' | 'debug', text: string): void => log(level, 'DEVICE', `${link.name}: ${text}`);
  if (event.type !== 'device-state') {
    say('debug', event.type === 'device-added' ? 'has appeared' : 'has gone');
    return;
  }
  say('debug', `${event.previous} -> ${state} (${reason})`);
  if (link.hardware === 'loopback') return;
  if (external && state === 'activated') say('info', 'is external: another program configured it, so it is left alone');
  else if (state === 'unmanaged' && !managed.managed) say('info', `is unmanaged: ${managed.reason}`);
  else if (state === 'deactivating') say('info', `is being taken down (${reason})`);
}
