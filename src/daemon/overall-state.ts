import type { DeviceView } from '../engine/api.ts';
import type { Engine } from '../engine/engine.ts';
import type { ConnectivityMonitor } from './connectivity/monitor.ts';
import type { OverallState } from './services.ts';

/** While networking is on. The loopback device does not count. */
export function overallState(engine: Engine, connectivity: ConnectivityMonitor): OverallState {
  const counts = (device: DeviceView | undefined): boolean => device?.link.hardware !== 'loopback';
  const up = [...engine.devices.values()].filter((device) => counts(device) && device.state === 'activated');
  const some = (state: 'activating' | 'deactivating'): boolean =>
    engine.activations.some((activation) => activation.state === state && counts(activation.device));
  const isRouted = up.some((device) => connectivity.hasDefaultRoute(device));
  if (isRouted) return connectivity.state === 'full' ? 'connected-global' : 'connected-site';
  if (some('activating')) return 'connecting';
  if (up.length > 0) return 'connected-local';
  return some('deactivating') ? 'disconnecting' : 'disconnected';
}
