import assert from 'node:assert/strict';
import type { Machine, Step } from '../../src/protocol/machine.ts';

/** Draws the middle of every range, so that a timeline has round numbers. */
export const NO_JITTER = (): number => 0.5;

/** Walks a protocol machine through time. Between deadlines it checks that the machine, if woken, does nothing. */
export class Timeline<State, Event, Packet> {
  now = 0;
  state!: State;
  deadline = Infinity;
  readonly #machine: Machine<State, Event, Packet>;
  #sent: { at: number; packet: Packet }[] = [];
  /** The packet sent most recently. */
  last!: Packet;

  constructor(machine: Machine<State, Event, Packet>) {
    this.#machine = machine;
    this.#apply(machine.start(0));
  }

  deliver(event: Event): this {
    this.#apply(this.#machine.step(this.state, event, this.now));
    return this;
  }

  until(end: number): this {
    for (let steps = 0; this.deadline <= end; steps++) {
      assert.ok(steps < 10_000, `the machine spins at ${this.now} ms`);
      if (this.deadline - 1 >= this.now) this.#assertIdleAt(this.deadline - 1);
      this.wakeAt(this.deadline);
    }
    this.#assertIdleAt(end);
    this.now = end;
    return this;
  }

  /** Skips the deadlines before `instant`, as a suspended or starved machine does. */
  wakeAt(instant: number): this {
    this.now = Math.max(this.now, instant);
    this.#apply(this.#machine.step(this.state, { type: 'timeout' }, this.now));
    return this;
  }

  /** What was sent since the last call. */
  take(): { at: number; packet: Packet }[] {
    return this.#sent.splice(0);
  }

  #apply({ state, send, deadline }: Step<State, Packet>): void {
    assert.ok(!Number.isNaN(deadline), 'the deadline is a number');
    this.state = state;
    this.deadline = deadline;
    this.#sent.push(...send.map((packet) => ({ at: this.now, packet })));
    this.last = send.at(-1) ?? this.last;
  }

  #assertIdleAt(instant: number): void {
    const { send, deadline } = this.#machine.step(this.state, { type: 'timeout' }, instant);
    assert.deepEqual({ send, deadline }, { send: [], deadline: this.deadline }, `silence at ${instant} ms`);
  }
}
