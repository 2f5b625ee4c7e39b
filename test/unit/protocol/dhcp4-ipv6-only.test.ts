import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { dhcp4NeedsSocket } from '../../../src/protocol/dhcp4/index.ts';
import { ADDRESS4, be32 } from '../../support/dhcp-peers.ts';
import { Client4 } from './dhcp4-fixture.ts';

const WILLING = { ipv6OnlyPreferred: true };
const pauseFor = (seconds) => ({ options: { 108: be32(seconds) } });

describe('IPv6-only preferred (RFC 8925)', () => {
  test('only a willing client asks for the option, and only it heeds the answer', () => {
    assert.equal(new Client4(WILLING).message.options.get(55).at(-1), 108);
    const client = new Client4();
    assert.equal(client.message.options.get(55).includes(108), false);
    assert.equal(client.bind(pauseFor(900)).lease.address, ADDRESS4);
  });

  for (const [given, wait] of [
    [900, 900_000],
    [0, 300_000],
  ]) {
    test(`an offer of no address that says ${given} s brings silence for ${wait} ms`, () => {
      const client = new Client4(WILLING).hear('offer', { address: '0.0.0.0', ...pauseFor(given) });
      assert.equal(dhcp4NeedsSocket(client.state), false);
      assert.deepEqual(client.until(wait).sent(), ['0 discover', `${wait} discover`]);
    });
  }

  test('a returning carrier ends the pause', () => {
    const client = new Client4(WILLING).hear('offer', pauseFor(900)).until(5000).deliver({ type: 'confirm' });
    assert.deepEqual(client.sent(), ['0 discover', '5000 discover']);
  });

  test('an option of the wrong length is passed over', () => {
    assert.equal(new Client4(WILLING).bind({ options: { 108: [3, 132] } }).lease.address, ADDRESS4);
  });

  test('after a reboot the address is given up, but a lease in force is kept', () => {
    const rebooted = new Client4({ ...WILLING, previousAddress: ADDRESS4 }).hear('ack', pauseFor(900));
    assert.equal(rebooted.state.phase, 'paused');
    const bound = new Client4(WILLING).bind().deliver({ type: 'confirm' }).hear('ack', pauseFor(900));
    assert.deepEqual([bound.state.phase, bound.lease.address], ['bound', ADDRESS4]);
  });
});
