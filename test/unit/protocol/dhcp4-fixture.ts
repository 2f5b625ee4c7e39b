import assert from 'node:assert/strict';
import { ipFromBytes } from '../../../src/net/ip.ts';
import { decodeDhcp4, dhcp4Lease, dhcp4Machine } from '../../../src/protocol/dhcp4/index.ts';
import { type Reply4, reply4 } from '../../support/dhcp-peers.ts';
import { NO_JITTER, Timeline } from '../../support/timeline.ts';

export const MAC = '02:00:00:00:01:01';
const NAMES = { 1: 'discover', 3: 'request', 4: 'decline', 7: 'release' };

export class Client4 extends Timeline {
  constructor(options = {}, jitter = NO_JITTER) {
    super(dhcp4Machine({ hardwareAddress: MAC, bootWaits: () => true, ...options }, jitter));
  }

  get lease() {
    return dhcp4Lease(this.state);
  }

  /** The last message sent. */
  get message() {
    return decodeDhcp4(this.last.payload);
  }

  hear(type, reply?: Reply4) {
    return this.deliver({ type: 'packet', payload: reply4(this.last.payload, type, reply) });
  }

  /** Takes a lease at once, and forgets what was sent for it. */
  bind(reply?: Reply4) {
    this.hear('offer', reply).hear('ack', reply).take();
    assert.equal(this.state.phase, 'bound');
    return this;
  }

  /** One line for each message since the last call. */
  sent() {
    return this.take().map(({ at, packet }) => {
      const { options, ciaddr } = decodeDhcp4(packet.payload);
      const named = (word, code) => options.has(code) && `${word} ${ipFromBytes(options.get(code))}`;
      return [
        `${at} ${NAMES[options.get(53)[0]]}`,
        named('for', 50),
        named('of', 54),
        ciaddr !== '0.0.0.0' && `from ${ciaddr}`,
        packet.type === 'unicast' && `to ${packet.server}`,
      ]
        .filter(Boolean)
        .join(' ');
    });
  }

  times() {
    return this.take().map(({ at }) => at);
  }
}
