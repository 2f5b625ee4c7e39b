import { toUtf8 } from '../../../base/bytes.ts';
import { messageOf } from '../../../base/errors.ts';
import type { Cancel } from '../../../base/time.ts';
import { connectUnix, type Stream } from '../../../platform/sockets/stream.ts';
import {
  askBus,
  BUS,
  BusError,
  type Connection,
  type Handler,
  type Incoming,
  type Outgoing,
  type Payload,
  standardError,
} from '../bus/message.ts';
import { decode, encode, MESSAGE_TYPE, type Received, type Sent } from '../wire/message.ts';
import { HANDSHAKE, MessageStream } from '../wire/stream.ts';

interface Pending {
  readonly destination: string;
  resolve(reply: Received): void;
  reject(error: Error): void;
}

/** A connection to a bus on a Unix socket. */
export class SocketConnection implements Connection {
  readonly closed: Promise<string>;
  /** Rejects where the bus will not have us. */
  readonly ready: Promise<void>;
  readonly #stream: Stream;
  readonly #incoming = new MessageStream();
  readonly #pending = new Map<number, Pending>();
  readonly #listeners = new Set<(signal: Incoming) => void>();
  #handler?: Handler;
  #serial = 0;
  #isOpen = true;
  #markClosed: (reason: string) => void = () => {};

  /** Throws where nothing listens on `path`. `complain` hears of messages that had to be dropped. */
  constructor(
    path: string,
    private readonly complain: (problem: string) => void,
  ) {
    this.#stream = connectUnix(path, {
      received: (chunk) => this.#hear(chunk),
      ended: (error) => this.abort(error?.message ?? 'the bus closed the connection'),
    });
    this.closed = new Promise((resolve) => {
      this.#markClosed = resolve;
    });
    this.#stream.write(toUtf8(HANDSHAKE));
    this.ready = askBus(this, 'Hello');
  }

  async call(destination: string, message: Outgoing): Promise<unknown[]> {
    if (!this.#isOpen) throw standardError('Disconnected', 'the connection to the bus is closed');
    const serial = this.#send({ ...message, type: MESSAGE_TYPE.call, destination });
    const reply = await new Promise<Received>((resolve, reject) => {
      this.#pending.set(serial, { destination, resolve, reject });
    });
    if (reply.type === MESSAGE_TYPE.reply) return reply.body();
    throw new BusError(reply.errorName, String(reply.body()[0] ?? reply.errorName));
  }

  emit(signal: Outgoing): void {
    try {
      this.#send({ ...signal, type: MESSAGE_TYPE.signal });
    } catch (error) {
      this.complain(`cannot send ${signal.member} for ${signal.path}: ${messageOf(error)}`);
    }
  }

  serve(handler: Handler): void {
    this.#handler = handler;
  }

  onSignal(listener: (signal: Incoming) => void): Cancel {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Sends what is queued first, which a bus that has stopped reading can hold up for ever. */
  async close(): Promise<void> {
    await this.#stream.flush();
    this.abort('the connection is no longer needed');
  }

  /** Closes the connection at once. */
  abort(reason: string): void {
    this.#isOpen = false;
    this.#stream.close();
    for (const { reject } of this.#pending.values()) reject(standardError('Disconnected', reason));
    this.#pending.clear();
    this.#markClosed(reason);
  }

  #send(message: Sent): number {
    this.#serial = (this.#serial % 0xffff_ffff) + 1;
    this.#stream.write(encode(message, this.#serial));
    return this.#serial;
  }

  #hear(chunk: Uint8Array): void {
    let messages: Uint8Array[] = [];
    try {
      messages = this.#incoming.push(chunk);
    } catch (error) {
      this.abort(messageOf(error));
    }
    for (const bytes of messages) {
      try {
        this.#receive(decode(bytes));
      } catch (error) {
        this.complain(`cannot handle a message: ${messageOf(error)}`);
      }
    }
  }

  #receive(message: Received): void {
    const { type, sender, replySerial } = message;
    if (type === MESSAGE_TYPE.call) this.#answer(message);
    else if (type === MESSAGE_TYPE.signal) for (const listener of this.#listeners) listener(message);
    else if (sender === BUS || sender === this.#pending.get(replySerial)?.destination) {
      this.#pending.get(replySerial)?.resolve(message);
      this.#pending.delete(replySerial);
    }
  }

  #answer(call: Received): void {
    try {
      if (!this.#handler) throw standardError('UnknownObject', `there is no object ${call.path}`);
      const answer = this.#handler(call);
      if (answer instanceof Promise)
        answer.then((payload) => this.#reply(call, payload)).catch((error: unknown) => this.#refuse(call, error));
      else this.#reply(call, answer);
    } catch (error) {
      this.#refuse(call, error);
    }
  }

  #reply({ wantsReply, sender, serial }: Received, { signature, body }: Payload, errorName?: string): void {
    const type = errorName ? MESSAGE_TYPE.error : MESSAGE_TYPE.reply;
    if (wantsReply) this.#send({ type, destination: sender, replySerial: serial, errorName, signature, body });
  }

  #refuse(call: Received, error: unknown): void {
    const { errorName, message } = error instanceof BusError ? error : standardError('Failed', messageOf(error));
    this.#reply(call, { signature: 's', body: [message] }, errorName);
  }
}
