import { messageOf } from '../../../../base/errors.ts';
import { type Cancel, type Instant, seconds } from '../../../../base/time.ts';
import type { ServiceSockets } from '../../../../platform-api.ts';
import { NeighborTable } from '../../../../protocol/lldp/neighbors.ts';
import type { Context } from '../../../context.ts';
import type { Device } from '../../../device/device.ts';
import { Alarm } from '../../../scheduler.ts';

/** However many frames arrive, D-Bus is told no more often than this. */
const UPDATE_INTERVAL = seconds(1);

/** All that want a card's neighbours share one socket, since many VLANs may lie on it. */
const listeners = new WeakMap<Device, { readonly close: Cancel; readonly users: Set<() => void> }>();

function open(context: Context, sockets: ServiceSockets, device: Device, users: Set<() => void>): Cancel {
  const { clock } = context.platform;
  const table = new NeighborTable();
  let updatedAt: Instant = -Infinity;
  let isStale = false;
  const plan = (): void => {
    const next = Math.max(isStale ? clock.now() : table.nextExpiry, updatedAt + UPDATE_INTERVAL);
    if (next < alarm.deadline) alarm.set(next);
  };
  const alarm = new Alarm(clock, () => {
    if (table.expire(clock.now()) || isStale) {
      updatedAt = clock.now();
      device.lldpNeighbors = table.neighbors;
      for (const user of users) user();
    }
    isStale = false;
    plan();
  });
  const socket = sockets.lldp(device.link, (frame) => {
    isStale = table.receive(frame, clock.now()) || isStale;
    plan();
  });
  return () => {
    alarm.set(Infinity);
    socket.close();
    device.lldpNeighbors = undefined;
  };
}

/** Keeps the device's `lldpNeighbors` up to date until it is cancelled. A link that cannot listen just has none. */
export function listenForLldp(context: Context, sockets: ServiceSockets, device: Device, changed: () => void): Cancel {
  try {
    const users = listeners.get(device)?.users ?? new Set();
    const close = listeners.get(device)?.close ?? open(context, sockets, device, users);
    listeners.set(device, { close, users: users.add(changed) });
    return () => {
      if (!users.delete(changed) || users.size > 0) return;
      listeners.delete(device);
      close();
    };
  } catch (error) {
    context.log('debug', 'DEVICE', messageOf(error));
    return () => {};
  }
}
