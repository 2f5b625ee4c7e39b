import { messageOf } from '../base/errors.ts';
import type { DaemonServices } from './services.ts';

export const REQUEST_SIGNALS = ['SIGHUP', 'SIGUSR1', 'SIGUSR2'] as const;

/** Never rejects. SIGUSR2, which NetworkManager ignores, stands in for `nmcli connection reload` without a bus. */
export async function answerSignal(daemon: DaemonServices, signal: (typeof REQUEST_SIGNALS)[number]): Promise<void> {
  const record = { operation: signal === 'SIGUSR2' ? 'connections-reload' : 'reload', details: { arg: signal } };
  const isFull = signal === 'SIGHUP';
  try {
    if (signal === 'SIGUSR2') daemon.settings.reload();
    else await daemon.reload({ configuration: isFull, dnsFile: true, dnsBackend: isFull });
    daemon.audit(record);
  } catch (error) {
    daemon.log('error', 'CORE', `${signal} has changed nothing: ${messageOf(error)}`);
    daemon.audit({ ...record, failure: messageOf(error) });
  }
}
