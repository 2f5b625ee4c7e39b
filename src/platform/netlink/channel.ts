import { system } from '#host';
import { SystemError } from '../../base/errors.ts';
import { aligned } from '../../net/attributes.ts';
import { errnoError, errnoName, systemError } from '../errno.ts';
import { Fields, halves, readU16, readU32 } from './message.ts';
import { Transport, type TransportOptions } from './transport.ts';

const HEADER = 16;
const NLMSG_ERROR = 2;
const NLMSG_DONE = 3;
const NLM_F_REQUEST = 1;
const NLM_F_ACK = 4;
const NLM_F_DUMP_INTR = 0x10;
const NLM_F_CAPPED = 0x100;
const NLM_F_ACK_TLVS = 0x200;
const NLMSGERR_ATTR_MSG = 1;

/** Twice the kernel memory that an error or a reply takes, so that a batch fills at most half of the receive buffer. */
const ANSWER_BYTES = { change: 2 * 1024, query: 16 * 1024, dump: Infinity };
/** What an unprivileged socket can get by default. */
const LEAST_CAPACITY = 384 * 1024;
/** Within the default send buffer. */
const BATCH_BYTES = 64 * 1024;
const MAX_DUMP_TRIES = 20;

export interface Request {
  /** Completes "cannot …". A function, where requests come in thousands. */
  readonly action: string | (() => string);
  readonly type: number;
  readonly flags: number;
  /** A function is called when the request's turn comes. */
  readonly payload: Uint8Array | (() => Uint8Array);
  /** A `query` has a reply of some size; a `dump` has any number. */
  readonly kind: 'change' | 'query' | 'dump';
  /** Errors that count as success. */
  readonly tolerate?: readonly string[];
}

/** Many changes of one kind, each of which is made only when its turn comes. So they take no memory while they wait. */
export interface Series {
  readonly count: number;
  request(position: number): Request;
  refused(position: number, error: SystemError): void;
}

interface PendingSeries {
  readonly series: Series;
  readonly done: () => void;
  next: number;
}

interface Pending {
  readonly request: Request;
  readonly resolve: (replies: Uint8Array[]) => void;
  readonly reject: (error: SystemError) => void;
  replies: Uint8Array[];
  error?: SystemError;
  interrupted: boolean;
  tries: number;
}

export interface Observer {
  /** Every notification and reply, in the kernel's order. `port` is that of the socket whose request caused it. */
  message(type: number, payload: Uint8Array, port: number, isReply: boolean): void;
  /** The messages of one turn have been given; the promises that they settle come next. */
  drained(): void;
  /** Messages were lost, and the socket with them. */
  lost(): void;
}

const ignore = (): void => {};

const actionOf = ({ action }: Request): string => (typeof action === 'string' ? action : action());

/** The kernel's own explanation, from an `NLMSG_ERROR` or `NLMSG_DONE`. */
function explanation(type: number, flags: number, payload: Uint8Array): string | undefined {
  if (!(flags & NLM_F_ACK_TLVS)) return undefined;
  const echoed = type === NLMSG_DONE ? 0 : flags & NLM_F_CAPPED ? HEADER : aligned(readU32(payload, 4));
  return new Fields(payload, 4 + echoed).text(NLMSGERR_ATTR_MSG);
}

/**
 * Requests in order, a batch at a time. Only the last of a batch asks for an acknowledgement: the kernel works through
 * them in order and reports every failure unasked, so silence about the others means that they succeeded.
 */
export class Channel {
  readonly #options: TransportOptions;
  readonly #observer?: Observer;
  #transport?: Transport;
  #queue: (Pending | PendingSeries)[] = [];
  #next = 0;
  #batch: Pending[] = [];
  #firstSequence = 1;
  #flushing = false;
  #listening = false;

  constructor(options: TransportOptions, observer?: Observer) {
    this.#options = options;
    this.#observer = observer;
  }

  get port(): number | undefined {
    return this.#transport?.port;
  }

  /** Whether the process stays for notifications when no request is open. */
  listen(listening: boolean): void {
    this.#listening = listening;
    this.#transport?.hold(listening || this.#batch.length > 0);
  }

  request(request: Request): Promise<Uint8Array[]> {
    return new Promise((resolve, reject) => {
      this.#enqueue({ request, resolve, reject, replies: [], interrupted: false, tries: 0 });
    });
  }

  /** Resolves once the kernel has answered them all. */
  requestSeries(series: Series): Promise<void> {
    return new Promise((done) => (series.count === 0 ? done() : this.#enqueue({ series, done, next: 0 })));
  }

  #enqueue(entry: Pending | PendingSeries): void {
    this.#queue.push(entry);
    if (this.#flushing) return;
    this.#flushing = true;
    // The promise callbacks of this tick may have more to ask.
    system.afterPromises(() => {
      this.#flushing = false;
      this.#flush();
    });
  }

  #dequeue(): Pending | undefined {
    const entry = this.#queue[this.#next];
    if (!entry) return undefined;
    if (!('series' in entry)) {
      this.#next++;
      return entry;
    }
    const position = entry.next++;
    const isLast = entry.next === entry.series.count;
    if (isLast) this.#next++;
    const resolve = isLast ? () => entry.done() : ignore;
    const reject = (error: SystemError): void => {
      entry.series.refused(position, error);
      resolve();
    };
    return { request: entry.series.request(position), resolve, reject, replies: [], interrupted: false, tries: 0 };
  }

  #flush(): void {
    if (this.#batch.length > 0) return;
    const payloads = this.#takeBatch();
    try {
      if (payloads.length > 0) this.#send(payloads);
      this.listen(this.#listening);
    } catch (error) {
      this.#abandon(error);
    }
  }

  #takeBatch(): Uint8Array[] {
    const payloads: Uint8Array[] = [];
    const capacity = this.#transport?.capacity || LEAST_CAPACITY;
    for (let cost = 0, size = 0; cost < capacity && size < BATCH_BYTES; ) {
      const pending = this.#dequeue();
      if (!pending) break;
      const { payload, kind } = pending.request;
      const bytes = typeof payload === 'function' ? payload() : payload;
      this.#batch.push(pending);
      payloads.push(bytes);
      size += HEADER + bytes.length;
      // A socket runs one dump at a time, and what follows must not overtake it.
      cost += ANSWER_BYTES[kind];
    }
    if (2 * this.#next >= this.#queue.length) [this.#queue, this.#next] = [this.#queue.slice(this.#next), 0];
    return payloads;
  }

  #send(payloads: readonly Uint8Array[]): void {
    const datagram = new Uint8Array(payloads.reduce((size, { length }) => size + HEADER + aligned(length), 0));
    const words = new Uint32Array(datagram.buffer);
    let at = 0;
    this.#batch.forEach(({ request }, position) => {
      const payload = payloads[position] ?? [];
      const ack = position === payloads.length - 1 && request.kind !== 'dump' ? NLM_F_ACK : 0;
      words[at >> 2] = HEADER + payload.length;
      words[(at >> 2) + 1] = halves(request.type, (request.flags & ~NLM_F_ACK) | NLM_F_REQUEST | ack);
      words[(at >> 2) + 2] = this.#firstSequence + position;
      datagram.set(payload, at + HEADER);
      at += HEADER + aligned(payload.length);
    });
    this.#transport ??= new Transport(
      this.#options,
      (datagrams) => this.#receive(datagrams),
      (error) => {
        this.#transport = undefined;
        this.#observer?.lost();
        this.#abandon(error);
      },
    );
    this.#transport.send(datagram);
  }

  #receive(datagrams: readonly Uint8Array[]): void {
    let complete = false;
    for (const datagram of datagrams) {
      for (let at = 0; at + HEADER <= datagram.length; ) {
        const size = readU32(datagram, at);
        if (size < HEADER) break;
        complete = this.#handle(datagram, at, datagram.subarray(at + HEADER, at + size)) || complete;
        at += aligned(size);
      }
    }
    if (complete) this.#settle();
    this.#observer?.drained();
  }

  /** True for the message that ends the batch. */
  #handle(datagram: Uint8Array, at: number, payload: Uint8Array): boolean {
    const type = readU16(datagram, at + 4);
    const flags = readU16(datagram, at + 6);
    const port = readU32(datagram, at + 12);
    const position = (readU32(datagram, at + 8) - this.#firstSequence) >>> 0;
    const pending = port === this.port ? this.#batch[position] : undefined;
    if (pending && flags & NLM_F_DUMP_INTR) pending.interrupted = true;
    if (type !== NLMSG_ERROR && type !== NLMSG_DONE) {
      pending?.replies.push(payload);
      this.#observer?.message(type, payload, port, pending !== undefined);
      return false;
    }
    if (!pending) return false;
    const errno = -(readU32(payload, 0) | 0);
    if (errno > 0 && !pending.request.tolerate?.includes(errnoName(errno))) {
      pending.error = errnoError(actionOf(pending.request), errno, explanation(type, flags, payload));
    }
    return position === this.#batch.length - 1;
  }

  #endBatch(): Pending[] {
    const batch = this.#batch;
    this.#batch = [];
    this.#firstSequence = (this.#firstSequence + batch.length) >>> 0;
    return batch;
  }

  #settle(): void {
    for (const pending of this.#endBatch()) {
      if (pending.error) pending.reject(pending.error);
      else if (!pending.interrupted) pending.resolve(pending.replies);
      else if (pending.tries < MAX_DUMP_TRIES) {
        this.#queue.splice(this.#next, 0, { ...pending, replies: [], interrupted: false, tries: pending.tries + 1 });
      } else pending.reject(new SystemError(actionOf(pending.request), 'EINTR', 'they keep changing meanwhile'));
    }
    this.#flush();
  }

  #abandon(error: unknown): void {
    for (const { request, reject } of this.#endBatch()) reject(systemError(actionOf(request), error));
    system.nextTurn(() => this.#flush());
  }
}
