import { fromUtf8, toUtf8 } from '../base/bytes.ts';
import { messageOf } from '../base/errors.ts';
import { type Cancel, type Clock, seconds } from '../base/time.ts';
import type { Daemons, DatagramSocket } from '../platform-api.ts';

const REPLY_TIMEOUT = seconds(10);

interface Request {
  readonly command: string;
  resolve(reply: string): void;
  reject(error: unknown): void;
}

/** The rest of a command may hold a secret, so only this much appears in a message. */
export const commandName = (command: string): string => /^\w*/.exec(command)?.[0] ?? '';

/** wpa_supplicant's control interface. Replies carry no id, so requests are sent one at a time. */
export class ControlConnection {
  readonly #queue: Request[] = [];
  readonly #clock: Clock;
  readonly #hung: () => void;
  #socket?: DatagramSocket;
  #cancelTimeout?: Cancel;

  private constructor(clock: Clock, hung: () => void) {
    this.#clock = clock;
    this.#hung = hung;
  }

  /** Undefined where nothing listens at `path`. `hung` means that the supplicant is out of reach, and ends the connection. */
  static open(
    daemons: Daemons,
    clock: Clock,
    path: string,
    listener: { event(line: string): void; hung(): void },
  ): ControlConnection | undefined {
    const connection = new ControlConnection(clock, listener.hung);
    connection.#socket = daemons.connect(path, (payload) => {
      const text = fromUtf8(payload);
      if (/^<\d>/.test(text)) listener.event(text.slice(3));
      else connection.#replied(text);
    });
    return connection.#socket && connection;
  }

  get isOpen(): boolean {
    return this.#socket !== undefined;
  }

  request(command: string): Promise<string> {
    return new Promise((resolve, reject) => {
      if (this.#queue.push({ command, resolve, reject }) === 1) this.#sendNext();
    });
  }

  close(reason = 'wpa_supplicant has ended'): void {
    this.#cancelTimeout?.();
    this.#socket?.close();
    this.#socket = undefined;
    for (const request of this.#queue.splice(0)) request.reject(new Error(reason));
  }

  #replied(reply: string): void {
    this.#cancelTimeout?.();
    this.#queue.shift()?.resolve(reply);
    this.#sendNext();
  }

  #sendNext(): void {
    const [request] = this.#queue;
    if (!request) return;
    if (!this.#socket) {
      this.close();
      return;
    }
    try {
      this.#socket.send(toUtf8(request.command));
    } catch (error) {
      this.close(messageOf(error));
      this.#hung();
      return;
    }
    this.#cancelTimeout = this.#clock.at(this.#clock.now() + REPLY_TIMEOUT, () => {
      // A late reply would be taken for that of the next request.
      this.close(`wpa_supplicant did not answer ${commandName(request.command)}`);
      this.#hung();
    });
  }
}
