import type { DeviceState, StateReason } from '../api.ts';
import { isControllerType, needsCarrier } from '../links/index.ts';
import type { Device, Phase } from './device.ts';

const BY_PHASE: Readonly<Record<Phase, DeviceState>> = {
  link: 'prepare',
  carrier: 'config',
  ip: 'ip-config',
  'pre-up': 'ip-check',
  activated: 'activated',
};

/** NetworkManager's name for what the device is doing, and the reason for a change to it. */
export function stateOf(device: Device, enabled: boolean): { state: DeviceState; reason: StateReason } {
  const { activation, managed, link, facts, settings } = device;
  const ending = activation?.ending;
  if (ending) return { state: ending.problem === undefined ? 'deactivating' : 'failed', reason: ending.reason };
  if (activation?.needsSecrets && activation.phase !== 'activated') return { state: 'need-auth', reason: 'none' };
  if (activation?.awaitsSecondaries) return { state: 'secondaries', reason: 'none' };
  if (activation) {
    // NetworkManager shows a bond or bridge that waits for its ports as getting its addresses.
    const awaitsPorts = activation.phase === 'carrier' && isControllerType(facts.type);
    return { state: awaitsPorts ? 'ip-config' : BY_PHASE[activation.phase], reason: 'none' };
  }
  if (!enabled) return { state: 'unmanaged', reason: 'sleeping' };
  if (!managed.managed) return { state: 'unmanaged', reason: 'now-unmanaged' };
  if (device.ownership.kind === 'unfinished') return { state: 'unmanaged', reason: 'connection-assumed' };
  if (device.external) return { state: 'activated', reason: 'connection-assumed' };
  const lacksCarrier = needsCarrier(facts.type) && !settings.ignoreCarrier && !link.carrier;
  const wasActive = device.state === 'deactivating' || device.state === 'failed';
  const isWifi = facts.type === 'wifi';
  const isRadioReady = Boolean(device.radio?.isReady);
  const change = !isWifi ? 'carrier' : isRadioReady ? 'supplicant-available' : 'supplicant-failed';
  const reason = wasActive ? device.reason : device.state === 'unmanaged' ? 'now-managed' : change;
  return { state: lacksCarrier || (isWifi && !isRadioReady) ? 'unavailable' : 'disconnected', reason };
}
