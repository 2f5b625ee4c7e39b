import { messageOf } from '../../../base/errors.ts';
import { seconds } from '../../../base/time.ts';
import type { DaemonServices } from '../../services.ts';
import { Service } from '../service.ts';
import { socketPath, stayConnected } from './stay-connected.ts';

/** systemd accepts connections for a bus that has not started, and that bus may itself be waiting for us. */
const FIRST_ATTEMPT_TIMEOUT = seconds(5);

export interface RunningBus {
  /** Resolves once we own the name, or it is clear that we cannot for now. */
  readonly started: Promise<void>;
  stop(): Promise<void>;
}

/** Serves NetworkManager's interface whenever the system bus is there. The network does not wait for it. */
export function startBus(services: DaemonServices): RunningBus {
  const { log } = services;
  let path: string;
  try {
    path = socketPath();
  } catch (error) {
    log('warning', 'CORE', `D-Bus is off: ${messageOf(error)}`);
    return { started: Promise.resolve(), stop: () => Promise.resolve() };
  }

  const service = new Service(services);
  const { clock } = services.platform;
  let markStarted = (): void => {};
  const started = new Promise<void>((resolve) => {
    markStarted = resolve;
  });
  const cancelTimeout = clock.at(clock.now() + FIRST_ATTEMPT_TIMEOUT, markStarted);
  void started.then(cancelTimeout);
  let hasSaidSo = false;
  const leaveBus = stayConnected(path, clock, {
    joined(connection) {
      hasSaidSo = false;
      void service.serve(connection).then(markStarted);
    },
    absent(reason) {
      service.leave();
      log(hasSaidSo ? 'debug' : 'info', 'CORE', `no D-Bus for now (${reason}); it is joined once it is there`);
      hasSaidSo = true;
      markStarted();
    },
    complain: (problem) => log('warning', 'CORE', `D-Bus: ${problem}`),
  });
  return {
    started,
    stop() {
      cancelTimeout();
      service.stop();
      return leaveBus();
    },
  };
}
