import { type Duration, type Instant, seconds } from '../../../src/base/time.ts';
import { OVERHEARD_DHCP_REQUESTS } from '../../../src/platform-api.ts';
import type { Machine, Step } from '../../../src/protocol/machine.ts';

/** Many hosts that start one protocol together, against a server that takes one packet at a time. */
export interface Storm<State, Packet> {
  readonly hosts: number;
  /** The hosts start evenly over this time. */
  readonly startsWithin: Duration;
  readonly packetsPerSecond: number;
  /** The server drops what arrives while this many packets wait. */
  readonly queueLength: number;
  machineOf(host: number): Machine<State, { type: 'packet'; payload: Uint8Array }, Packet>;
  answer(packet: Packet): Uint8Array;
  /** What other hosts hear of a packet, where the protocol's socket lets them. */
  overhear?(packet: Packet): Uint8Array;
  isDone(state: State): boolean;
}

export interface StormResult {
  readonly packetsPerHost: number;
  /** When each host had its lease, earliest first. A host that had none after ten minutes is left out. */
  readonly doneAt: readonly Instant[];
}

const GIVE_UP = seconds(600);

/** Time goes in whole milliseconds, with a list of events for each: `FakeClock` is too slow for so many timers. */
export function runStorm<State, Packet>(storm: Storm<State, Packet>): StormResult {
  const events = new Map<Instant, (() => void)[]>();
  const doneAt: Instant[] = [];
  const serviceTime = 1000 / storm.packetsPerSecond;
  /** The hosts that sent the last few packets. Each hears the next one. */
  let listeners: ((event) => void)[] = [];
  let [now, sent, serverFreeAt] = [0, 0, 0];

  function at(instant: Instant, event: () => void): void {
    const slot = Math.max(now, Math.ceil(instant));
    if (events.has(slot)) events.get(slot).push(event);
    else events.set(slot, [event]);
  }

  function startHost(host: number): void {
    const machine = storm.machineOf(host);
    let current: Step<State, Packet> | undefined;
    const deliver = (event): void => {
      if (!storm.isDone(current.state)) follow(machine.step(current.state, event, now));
    };
    function follow(step: Step<State, Packet>): void {
      const isNewDeadline = step.deadline !== current?.deadline;
      current = step;
      if (storm.isDone(step.state)) doneAt.push(now);
      else if (isNewDeadline) at(step.deadline, () => current.deadline <= now && deliver({ type: 'timeout' }));
      for (const packet of step.send) {
        sent++;
        if (storm.overhear) {
          for (const listener of listeners)
            at(now, () => listener({ type: 'packet', payload: storm.overhear(packet) }));
          listeners = [...listeners, deliver].slice(-OVERHEARD_DHCP_REQUESTS);
        }
        if (serverFreeAt - now >= storm.queueLength * serviceTime) continue;
        serverFreeAt = Math.max(serverFreeAt, now) + serviceTime;
        at(serverFreeAt, () => deliver({ type: 'packet', payload: storm.answer(packet) }));
      }
    }
    follow(machine.start(now));
  }

  for (let host = 0; host < storm.hosts; host++) at((host * storm.startsWithin) / storm.hosts, () => startHost(host));
  for (; now < GIVE_UP && doneAt.length < storm.hosts; now++) {
    for (const event of events.get(now) ?? []) event();
    events.delete(now);
  }
  return { packetsPerHost: sent / storm.hosts, doneAt };
}
