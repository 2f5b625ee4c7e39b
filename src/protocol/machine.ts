import type { Instant, Random } from '../base/time.ts';

export interface Step<State, Packet> {
  readonly state: State;
  readonly send: readonly Packet[];
  /** When to deliver the next `timeout` event, in place of any earlier deadline. */
  readonly deadline: Instant;
}

export interface Timeout {
  readonly type: 'timeout';
}

/** A protocol with no timers, sockets or promises. Its caller reads what it learnt from the state. */
export interface Machine<State, Event, Packet> {
  start(now: Instant): Step<State, Packet>;
  step(state: State, event: Event | Timeout, now: Instant): Step<State, Packet>;
}

export type Jitter = Random['fraction'];
