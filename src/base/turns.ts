const lastInLine = new WeakMap<object, Promise<unknown>>();

/** Starts the work once all that was queued earlier under the same key has ended, whether well or not. */
export function inTurn<T>(key: object, work: () => Promise<T>): Promise<T> {
  const result = (lastInLine.get(key) ?? Promise.resolve()).then(work, work);
  lastInLine.set(key, result);
  return result;
}
