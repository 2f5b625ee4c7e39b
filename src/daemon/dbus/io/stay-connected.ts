import { messageOf, UsageError } from '../../../base/errors.ts';
import type { Connection } from '../bus/message.ts';
import { SocketConnection } from './connection.ts';
import { watchPath } from './watch-path.ts';

const SYSTEM_BUS = '/run/dbus/system_bus_socket';

/** A socket exists a moment before it listens, and one that systemd holds outlasts its bus with no event at all. */
const RETRY_DELAYS_MS = [20, 100, 500, 2000, 5000];
const POLL_MS = 10_000;

export interface BusUser {
  /** Each connection lasts until its `closed`. */
  joined(connection: Connection): void;
  /** After every attempt that failed, and every connection that ended. */
  absent(reason: string): void;
  complain(problem: string): void;
}

/** The system bus's socket. `address` is the value of DBUS_SYSTEM_BUS_ADDRESS. */
export function socketPath(address = process.env.DBUS_SYSTEM_BUS_ADDRESS): string {
  if (!address) return SYSTEM_BUS;
  const [, path] = /(?:^|;)unix:(?:[^;]*,)?path=((?:[^,;%]|%[0-7][\da-f])+)(?:[,;]|$)/i.exec(address) ?? [];
  if (path === undefined)
    throw new UsageError(`DBUS_SYSTEM_BUS_ADDRESS is '${address}'; give unix:path=SOCKET, or unset it`);
  return decodeURIComponent(path);
}

/** Joins the bus whenever it is there. While it is not, only inotify wakes us. Gives the function that leaves it. */
export function stayConnected(path: string, user: BusUser): () => Promise<void> {
  let connection: SocketConnection | undefined;
  let stopped = false;
  let wake = (): void => {};

  async function attempt(): Promise<{ reason: string; joined: boolean }> {
    connection = new SocketConnection(path, user.complain);
    try {
      await connection.ready;
      if (!stopped) user.joined(connection);
      return { reason: await connection.closed, joined: true };
    } catch (error) {
      await connection.close();
      return { reason: messageOf(error), joined: false };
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
      if (!stopped) user.absent(reason);
      if (joined) failures = 0;
      const isMissing = reason.includes('ENOENT');
      const isRefused = reason.includes('ECONNREFUSED');
      const lastResort = unwatch && (isMissing || isRefused) ? undefined : POLL_MS;
      const delay = (isMissing ? undefined : RETRY_DELAYS_MS[failures++]) ?? lastResort;
      const timer = delay === undefined ? undefined : setTimeout(wake, delay);
      await woken;
      clearTimeout(timer);
      unwatch?.();
    }
  }

  const running = run();
  return async () => {
    stopped = true;
    wake();
    await connection?.close();
    await running;
  };
}
