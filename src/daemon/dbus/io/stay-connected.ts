import { hasCode, messageOf, UsageError } from '../../../base/errors.ts';
import type { Clock } from '../../../base/time.ts';
import { environment } from '../../../platform/process.ts';
import type { Connection } from '../bus/message.ts';
import { SocketConnection } from './connection.ts';
import { watchPath } from './watch-path.ts';

const SYSTEM_BUS = '/run/dbus/system_bus_socket';

/** A socket exists a moment before it listens, and one that systemd holds outlasts its bus with no event at all. */
const RETRY_DELAYS_MS = [20, 100, 500, 2000, 5000];
const POLL_MS = 10_000;

/** How long a bus that has stopped reading can hold up our exit. */
const CLOSE_PATIENCE_MS = 1000;

export interface BusUser {
  /** Each connection lasts until its `closed`. */
  joined(connection: Connection): void;
  /** After every attempt that failed, and every connection that ended. */
  absent(reason: string): void;
  complain(problem: string): void;
}

/** The system bus's socket. `address` is the value of DBUS_SYSTEM_BUS_ADDRESS. */
export function socketPath(address = environment('DBUS_SYSTEM_BUS_ADDRESS')): string {
  if (!address) return SYSTEM_BUS;
  const [, path] = /(?:^|;)unix:(?:[^;]*,)?path=((?:[^,;%]|%[0-7][\da-f])+)(?:[,;]|$)/i.exec(address) ?? [];
  if (path === undefined)
    throw new UsageError(`DBUS_SYSTEM_BUS_ADDRESS is '${address}'; give unix:path=SOCKET, or unset it`);
  return decodeURIComponent(path);
}

/** Joins the bus whenever it is there. While it is not, only inotify wakes us. Gives the function that leaves it. */
export function stayConnected(path: string, clock: Clock, user: BusUser): () => Promise<void> {
  let connection: SocketConnection | undefined;
  let stopped = false;
  let wake = (): void => {};

  /** Resolves to why there is no connection, once that is so. */
  async function attempt(): Promise<{ reason: unknown; joined: boolean }> {
    try {
      connection = new SocketConnection(path, user.complain);
      await connection.ready;
      if (!stopped) user.joined(connection);
      return { reason: await connection.closed, joined: true };
    } catch (error) {
      connection?.abort(messageOf(error));
      return { reason: error, joined: false };
    }
  }

  async function run(): Promise<void> {
    for (let failures = 0; !stopped; ) {
      // Watching starts first, so that a socket which appears during the attempt is not missed.
      const woken = new Promise<void>((resolve) => {
        wake = resolve;
      });
      const unwatch = watchPath(path, () => {
        failures = 0;
        wake();
      });
      const { reason, joined } = await attempt();
      if (!stopped) user.absent(messageOf(reason));
      if (joined) failures = 0;
      const isMissing = hasCode(reason, 'ENOENT');
      const isRefused = hasCode(reason, 'ECONNREFUSED');
      const lastResort = unwatch && (isMissing || isRefused) ? undefined : POLL_MS;
      const delay = (isMissing ? undefined : RETRY_DELAYS_MS[failures++]) ?? lastResort;
      const cancelTimer = clock.at(clock.now() + (delay ?? Infinity), wake);
      await woken;
      cancelTimer();
      unwatch?.();
    }
  }

  const running = run();
  return async () => {
    stopped = true;
    wake();
    const cancelTimer = clock.at(clock.now() + CLOSE_PATIENCE_MS, () => connection?.abort('the bus does not read'));
    await connection?.close();
    cancelTimer();
    await running;
  };
}
