import { readOptional } from '../../base/files.ts';
import type { Cancel, Duration } from '../../base/time.ts';
import type { DeviceView } from '../../engine/api.ts';
import type { Link } from '../../net/link.ts';
import type { Platform } from '../../platform-api.ts';

const MIN_INTERVAL = 200;

/** A number from the device's folder in sysfs; 0 where there is none, as for the speed of a card that is down. */
export function sysfsNumber({ files }: Platform, { link }: DeviceView, file: string): number {
  return Math.max(0, Number(readOptional(files, `/sys/class/net/${link.name}/${file}`)) || 0);
}

interface Counters {
  readonly sent: number;
  readonly received: number;
}

interface Watch {
  readonly interval: Duration;
  readonly cancel: Cancel;
}

/** Traffic counters, which are read when the link changes, and at the refresh rate that a client has set. */
export class Statistics {
  readonly #watches = new Map<DeviceView, Watch>();
  /** A link is a new object after each change. */
  readonly #counters = new WeakMap<Link, Counters>();

  constructor(
    private readonly platform: Platform,
    private readonly changed: () => void,
  ) {}

  of(device: DeviceView): Watch | undefined {
    return this.#watches.get(device);
  }

  counters(device: DeviceView): Counters {
    const counters = this.#counters.get(device.link) ?? {
      sent: sysfsNumber(this.platform, device, 'statistics/tx_bytes'),
      received: sysfsNumber(this.platform, device, 'statistics/rx_bytes'),
    };
    this.#counters.set(device.link, counters);
    return counters;
  }

  /** 0 stops. */
  watch(device: DeviceView, interval: Duration): void {
    const { clock } = this.platform;
    this.#watches.get(device)?.cancel();
    this.#watches.delete(device);
    if (interval === 0) return;
    this.#counters.delete(device.link);
    this.#watches.set(device, {
      interval,
      cancel: clock.at(clock.now() + Math.max(interval, MIN_INTERVAL), () => this.watch(device, interval)),
    });
    this.changed();
  }

  stop(): void {
    for (const device of this.#watches.keys()) this.watch(device, 0);
  }
}
