import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import type { Link } from '../../../src/net/link.ts';
import type { Kernel, KernelEvent, Platform } from '../../../src/platform-api.ts';

/** Runs inside a lab that has `office()`. */
export type Scenario = (platform: Platform) => Promise<void>;

/** Blocks the event loop, so whatever the commands cause is still queued when it returns. */
export const ip = (...commands: string[]): string =>
  execFileSync('ip', ['-batch', '-'], { input: `${commands.join('\n')}\n`, encoding: 'utf8', maxBuffer: 1 << 26 });

export const lines = (query: string): string[] =>
  execFileSync('ip', query.split(' '), { encoding: 'utf8', maxBuffer: 1 << 26 })
    .split('\n')
    .map((line) => line.trim().replace(/\s+/g, ' '))
    .filter(Boolean);

export function named(kernel: Kernel, name: string): Link {
  const link = kernel.linkNamed(name);
  assert.ok(link, `${name} exists`);
  return link;
}

/** Checks now, and again after each event. */
export function until(kernel: Kernel, condition: () => unknown): Promise<void> {
  return new Promise((resolve) => {
    const check = (): void => {
      if (!condition()) return;
      cancel();
      resolve();
    };
    const cancel = kernel.subscribe(check);
    check();
  });
}

export function record(kernel: Kernel): KernelEvent[] {
  const events: KernelEvent[] = [];
  kernel.subscribe((event) => events.push(event));
  return events;
}

export async function bringUp(kernel: Kernel, name: string, ...addresses: string[]): Promise<Link> {
  await until(kernel, () => kernel.linkNamed(name));
  const { index } = named(kernel, name);
  await kernel.changeLink(index, { up: true, ip6AddressGeneration: 'none' });
  for (const [address = '', length] of addresses.map((text) => text.split('/'))) {
    await kernel.setAddress(index, { address, length: Number(length), noDad: true });
  }
  await until(kernel, () => named(kernel, name).running && kernel.addresses(index).every((a) => a.state === 'usable'));
  return named(kernel, name);
}

/** Collects what a socket receives. */
export class Mailbox<T> {
  readonly #items: T[] = [];
  #waiting?: () => void;

  readonly put = (item: T): void => {
    this.#items.push(item);
    this.#waiting?.();
  };

  async take(): Promise<T> {
    while (this.#items.length === 0) await new Promise<void>((resolve) => (this.#waiting = resolve));
    return this.#items.shift() as T;
  }
}
