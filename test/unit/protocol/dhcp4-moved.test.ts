import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { ADDRESS4 } from '../../support/dhcp-peers.ts';
import { Client4 } from './dhcp4-fixture.ts';

const ELSEWHERE = { address: '203.0.113.100', server: '203.0.113.1' };

/** A client whose carrier has returned, and whose requests have gone unanswered since. */
const unconfirmed = (mayHaveMoved = true) =>
  new Client4({ mayHaveMoved }).bind().deliver({ type: 'confirm' }).until(10_000);

describe('a DHCPv4 lease that no server confirms', () => {
  test('stays in force until a server that ignored it has acknowledged another', () => {
    const client = unconfirmed();
    assert.match(client.sent().at(-1), / discover for /);
    client.hear('offer', ELSEWHERE).until(11_000);
    assert.equal(client.sent().at(-1), '11000 request for 203.0.113.100 of 203.0.113.1');
    assert.equal(client.lease.address, ADDRESS4);
    assert.equal(client.hear('ack', ELSEWHERE).lease.address, ELSEWHERE.address);
  });

  test('is kept if its own server answers just after another has offered', () => {
    const client = unconfirmed().hear('offer', ELSEWHERE).until(10_500).hear('ack').until(60_000);
    assert.deepEqual([client.state.phase, client.lease.address], ['bound', ADDRESS4]);
  });

  test('outlasts an offer that is withdrawn or never acknowledged', () => {
    const offered = () => unconfirmed().hear('offer', ELSEWHERE).until(11_000);
    assert.equal(offered().until(60_000).lease.address, ADDRESS4);
    assert.equal(offered().hear('nak', ELSEWHERE).until(60_000).lease.address, ADDRESS4);
  });

  test('is renewed on time, and ends on time, if nobody answers', () => {
    const client = unconfirmed();
    const { renewAt, expiresAt } = client.lease;
    assert.equal(client.until(renewAt).state.phase, 'renewing');
    assert.equal(client.until(expiresAt - 1).lease.address, ADDRESS4);
    assert.equal(client.until(expiresAt).lease, undefined);
  });

  test('is never swapped where the address must not change', () => {
    const client = unconfirmed(false);
    assert.doesNotMatch(client.sent().join(), /discover/);
    assert.equal(client.hear('offer', ELSEWHERE).until(60_000).state.phase, 'bound');
  });
});
