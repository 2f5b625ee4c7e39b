import { messageOf } from '../../base/errors.ts';
import type { Instant } from '../../base/time.ts';
import type { Closable } from '../../platform-api.ts';
import type { Jitter, Machine, Step, Timeout } from '../../protocol/machine.ts';
import { Alarm } from '../scheduler.ts';
import type { IpHost } from './host.ts';

/** Gives a protocol machine its timer and its socket on one link. `changed` hears that it has learnt something. */
export abstract class Client<State, Event, Packet = Uint8Array> {
  state!: State;
  /** When the client began to look for a lease or a router. */
  seekingSince: Instant;
  /** Why the last packet could not be sent. The protocol machine treats it as lost on the wire. */
  protected sendError: string | undefined;
  protected machine!: Machine<State, Event, Packet>;
  protected socket: (Closable & { send(packet: Packet): void }) | undefined;
  protected readonly jitter: Jitter = () => this.host.context.platform.random.fraction();
  readonly #alarm: Alarm;
  #isClosed = false;

  constructor(
    protected readonly host: IpHost,
    protected readonly changed: () => void,
  ) {
    this.seekingSince = host.context.now();
    this.#alarm = new Alarm(host.context.platform.clock, () => this.deliver({ type: 'timeout' }));
  }

  /** Opens or closes the socket to suit the new state, before its packets are sent. */
  protected abstract prepare(sending: boolean): void;
  /** Acts on the new state. `before` is undefined at the start. */
  protected abstract stepped(before: State | undefined): void;

  deliver(event: Event | Timeout): void {
    if (!this.#isClosed) this.#follow(this.machine.step(this.state, event, this.host.context.now()));
  }

  close(): void {
    this.#isClosed = true;
    this.#alarm.set(Infinity);
    this.closeSocket();
  }

  protected start(machine: Machine<State, Event, Packet>): void {
    this.machine = machine;
    this.#follow(machine.start(this.host.context.now()));
  }

  protected closeSocket(): void {
    this.socket?.close();
    this.socket = undefined;
  }

  #follow({ state, send, deadline }: Step<State, Packet>): void {
    const before = this.state;
    this.state = state;
    try {
      this.prepare(send.length > 0);
      for (const packet of send) {
        this.socket?.send(packet);
        this.sendError = undefined;
      }
    } catch (error) {
      this.sendError = messageOf(error);
    }
    this.#alarm.set(deadline);
    this.stepped(before);
  }
}
