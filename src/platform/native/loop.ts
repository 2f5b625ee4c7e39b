// The event loop of the native host. Its turns come in the order that they have on Node.js.
import type { Watch } from '../system.ts';
import { c } from './bindings.ts';
import { SYS, syscall } from './syscall.ts';

const POLLIN = 1;
const POLLOUT = 4;
const EINTR = 4;
const POLLFD_SIZE = 8;
/** A `struct timespec` of zero. */
const NO_WAIT = new Uint8Array(16);

interface Watcher {
  readonly descriptor: number;
  readonly events: number;
  readonly ready: () => void;
  held: boolean;
}

const watchers = new Set<Watcher>();
let heldCount = 0;
/** The array of `struct pollfd`, built again only when the watchers have changed. */
let polled: { readonly list: Watcher[]; readonly bytes: Uint8Array; readonly shorts: Int16Array } | undefined;
let forNextTurn: (() => void)[] = [];
let forAfterPromises: (() => void)[] = [];
const rejections = new Map<object, unknown>();
let idle: (() => void) | undefined;

export function watch(descriptor: number, until: 'readable' | 'writable', ready: () => void): Watch {
  const watcher = { descriptor, events: until === 'readable' ? POLLIN : POLLOUT, ready, held: true };
  const hold = (held: boolean): void => {
    if (held === watcher.held || !watchers.has(watcher)) return;
    watcher.held = held;
    heldCount += held ? 1 : -1;
  };
  watchers.add(watcher);
  heldCount++;
  polled = undefined;
  return {
    hold,
    cancel(): void {
      hold(false);
      if (watchers.delete(watcher)) polled = undefined;
    },
  };
}

export const nextTurn = (callback: () => void): void => void forNextTurn.push(callback);
export const afterPromises = (callback: () => void): void => void forAfterPromises.push(callback);

/** An exception in the callback becomes a rejection that nobody hears, and is reported as one. */
export const queueMicrotask = (callback: () => void): void => void Promise.resolve().then(callback);

export function onIdle(callback: () => void): void {
  idle = callback;
}

/** A promise may get its handler a moment after it is rejected, so only those left after all jobs are lost. */
export function trackRejection(promise: object, reason: unknown, isHandled: boolean): void {
  if (isHandled) rejections.delete(promise);
  else rejections.set(promise, reason);
}

function runPromiseCallbacks(failed: (error: unknown) => void): void {
  for (c.runJobs(); forAfterPromises.length > 0 || rejections.size > 0; c.runJobs()) {
    const due = forAfterPromises;
    forAfterPromises = [];
    for (const callback of due) attempt(callback, failed);
    if (due.length > 0) continue;
    const lost = [...rejections.values()];
    rejections.clear();
    for (const reason of lost) failed(reason);
  }
}

function attempt(callback: () => void, failed: (error: unknown) => void): void {
  try {
    callback();
  } catch (error) {
    failed(error);
  }
}

function describeWatchers(): NonNullable<typeof polled> {
  const list = [...watchers];
  const bytes = new Uint8Array(POLLFD_SIZE * list.length);
  const [words, shorts] = [new Int32Array(bytes.buffer), new Int16Array(bytes.buffer)];
  list.forEach(({ descriptor, events }, at) => {
    words[2 * at] = descriptor;
    shorts[4 * at + 2] = events;
  });
  return { list, bytes, shorts };
}

/** Runs `main`, and then the callbacks of whatever it waits for. Returns once nothing is left to wait for. */
export function runLoop(main: () => void, failed: (error: unknown) => void): void {
  const run = (callback: () => void): void => {
    attempt(callback, failed);
    runPromiseCallbacks(failed);
  };
  run(main);
  for (;;) {
    if (heldCount === 0 && forNextTurn.length === 0) {
      const last = idle;
      idle = undefined;
      if (!last) return;
      run(last);
      continue;
    }
    polled ??= describeWatchers();
    const { list, bytes, shorts } = polled;
    let count = syscall(SYS.ppoll, bytes, list.length, forNextTurn.length > 0 ? NO_WAIT : 0, 0, 0);
    if (count < 0 && count !== -EINTR) throw new Error(`cannot wait for events: error ${-count}`);
    for (let at = 0; count > 0 && at < list.length; at++) {
      const watcher = list[at];
      if (shorts[4 * at + 3] === 0 || !watcher) continue;
      count--;
      if (watchers.has(watcher)) run(watcher.ready);
    }
    const due = forNextTurn;
    forNextTurn = [];
    for (const callback of due) run(callback);
  }
}
