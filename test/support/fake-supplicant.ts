import { fromUtf8, toUtf8 } from '../../src/base/bytes.ts';
import type { Platform, ProgramEvents } from '../../src/platform-api.ts';
import { FakeClock } from './fake-clock.ts';
import { MemoryFiles } from './memory-files.ts';

/** A platform whose wpa_supplicant agrees to every command, and reports the events that a test gives it. */
export class FakeSupplicant {
  readonly clock = new FakeClock();
  readonly commands: string[] = [];
  readonly startTimes: number[] = [];
  /** While this is true, commands get no reply. */
  isHung = false;
  /** The reply to `STATUS`. */
  status = '';
  #process?: ProgramEvents;
  #receive?: (payload: Uint8Array) => void;

  readonly platform = {
    clock: this.clock,
    files: new MemoryFiles({}),
    host: {
      findProgram: (name: string) => `/usr/sbin/${name}`,
      daemons: async () => ({
        start: async (_path: string, _args: string[], events: ProgramEvents) => {
          this.#process = events;
          return this.startTimes.push(this.clock.now());
        },
        signal: (_pid: number, name: string) => this.die(name),
        connect: (_path: string, receive: (payload: Uint8Array) => void) => {
          this.#receive = receive;
          return this.#process && { send: (payload: Uint8Array) => this.#answer(fromUtf8(payload)), close() {} };
        },
      }),
    },
  } as unknown as Platform;

  emit(...lines: string[]): void {
    for (const line of lines) this.#receive?.(toUtf8(`<3>${line}`));
  }

  die(signal = 'SIGSEGV'): void {
    this.isHung = false;
    this.#process?.exited(undefined, signal);
    this.#process = undefined;
  }

  #answer(command: string): void {
    this.commands.push(command);
    const reply = { ADD_NETWORK: '0\n', STATUS: this.status }[command] ?? 'OK\n';
    if (!this.isHung) queueMicrotask(() => this.#receive?.(toUtf8(reply)));
  }
}
