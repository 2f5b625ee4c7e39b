import { messageOf } from '../../base/errors.ts';
import type { Cancel, Clock } from '../../base/time.ts';
import type { Machine, Step, Timeout } from '../../protocol/machine.ts';

export interface Wiring<State, Packet> {
  /** Opens or closes sockets to suit the state, before its packets are sent. */
  prepare(state: State, sending: boolean): void;
  send(packet: Packet): void;
  stepped(state: State): void;
}

/** Gives a protocol machine its timer and its sockets. */
export class Driver<State, Event, Packet> {
  state: State;
  machine: Machine<State, Event, Packet>;
  /** Why the last packet could not be sent. The protocol machine treats it as lost on the wire. */
  sendError: string | undefined;
  readonly #clock: Clock;
  readonly #wiring: Wiring<State, Packet>;
  readonly #first: Step<State, Packet>;
  #cancel: Cancel | undefined;
  #deadline = Infinity;
  #stopped = false;

  constructor(clock: Clock, machine: Machine<State, Event, Packet>, wiring: Wiring<State, Packet>) {
    this.#clock = clock;
    this.machine = machine;
    this.#wiring = wiring;
    this.#first = machine.start(clock.now());
    this.state = this.#first.state;
  }

  /** This is separate from the constructor, so that the wiring may refer to the driver. */
  start(): void {
    this.#follow(this.#first);
  }

  deliver(event: Event | Timeout): void {
    if (!this.#stopped) this.#follow(this.machine.step(this.state, event, this.#clock.now()));
  }

  stop(): void {
    this.#stopped = true;
    this.#cancel?.();
  }

  #follow({ state, send, deadline }: Step<State, Packet>): void {
    this.state = state;
    try {
      this.#wiring.prepare(state, send.length > 0);
      for (const packet of send) {
        this.#wiring.send(packet);
        this.sendError = undefined;
      }
    } catch (error) {
      this.sendError = messageOf(error);
    }
    if (deadline !== this.#deadline) this.#arm(deadline);
    this.#wiring.stepped(state);
  }

  #arm(deadline: number): void {
    this.#cancel?.();
    this.#deadline = deadline;
    const ring = (): void => {
      this.#deadline = Infinity;
      this.deliver({ type: 'timeout' });
    };
    this.#cancel = deadline === Infinity ? undefined : this.#clock.at(deadline, ring);
  }
}
