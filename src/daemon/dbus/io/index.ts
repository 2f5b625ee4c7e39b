import { messageOf } from '../../../base/errors.ts';
import type { DaemonServices } from '../../services.ts';
import { Service } from '../service.ts';
import { socketPath, stayConnected } from './stay-connected.ts';

/** Serves NetworkManager's interface whenever the system bus is there. Nothing waits for it. */
export function startBus(services: DaemonServices): { stop(): Promise<void> } {
  const { log } = services;
  let path: string;
  try {
    path = socketPath();
  } catch (error) {
    log('warning', 'CORE', `D-Bus is off: ${messageOf(error)}`);
    return { stop: () => Promise.resolve() };
  }

  const service = new Service(services);
  let hasSaidSo = false;
  const leaveBus = stayConnected(path, {
    joined(connection) {
      hasSaidSo = false;
      service.serve(connection);
    },
    absent(reason) {
      service.leave();
      log(hasSaidSo ? 'debug' : 'info', 'CORE', `no D-Bus for now (${reason}); it is joined once it is there`);
      hasSaidSo = true;
    },
    complain: (problem) => log('warning', 'CORE', `D-Bus: ${problem}`),
  });
  return {
    stop() {
      service.stop();
      return leaveBus();
    },
  };
}
