import { setTimeout as sleep } from 'node:timers/promises';

/** Only a broken product should ever reach this, however loaded the machine is. */
export const PATIENCE = 60_000;

/**
 * Repeats `check` until it neither throws nor returns `false`, and gives its value.
 * Beware that `undefined` passes, as a block of assertions returns it.
 */
export async function eventually<T>(check: () => T | Promise<T>, timeout = PATIENCE): Promise<Exclude<T, false>> {
  const deadline = performance.now() + timeout;
  for (let pause = 10; ; pause = Math.min(pause * 1.5, 200)) {
    const lastTry = performance.now() > deadline;
    try {
      const value = await check();
      if (value !== false) return value as Exclude<T, false>;
      if (lastTry) throw new Error(`still false after ${timeout} ms: ${check}`);
    } catch (error) {
      if (lastTry) throw error;
    }
    await sleep(pause);
  }
}
