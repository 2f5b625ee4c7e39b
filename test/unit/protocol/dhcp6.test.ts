import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import {
  associationsOf,
  DHCP6_TYPE,
  decodeDhcp6,
  dhcp6IpConfig,
  dhcp6Lease,
  dhcp6LeaseOptions,
  dhcp6Machine,
  optionValue,
} from '../../../src/protocol/dhcp6/index.ts';
import {
  address6,
  ascii,
  be32,
  CLIENT_DUID,
  hex,
  IAID,
  iaNa,
  ips,
  labels,
  option6,
  reply6,
  status6,
} from '../../support/dhcp-peers.ts';
import { NO_JITTER, Timeline } from '../../support/timeline.ts';

const A = '2001:db8:1::500';
const B = '2001:db8:1::501';
const LEASE = iaNa(1000, 2000, address6(A));
const SECOND_SERVER = option6(2, hex('0003 0001 0200000000bb'));
const IDENTITY = { duid: Uint8Array.from(CLIENT_DUID), iaid: IAID };

class Client6 extends Timeline {
  constructor(options = {}) {
    super(dhcp6Machine({ mode: 'stateful', ...IDENTITY, bootWaits: () => true, ...options }, NO_JITTER));
  }

  get lease() {
    return dhcp6Lease(this.state);
  }

  get held() {
    return this.lease?.bindings.map(({ address }) => address);
  }

  hear(type, ...options) {
    return this.deliver({ type: 'packet', payload: reply6(this.last, type, ...options) });
  }

  bind(...options) {
    this.hear('advertise', ...options)
      .hear('reply', ...options)
      .take();
    assert.equal(this.state.phase, 'bound');
    return this;
  }

  /** One line for each message: its time, type, addresses, and the last byte of the server's DUID. */
  sent() {
    return this.take().map(({ at, packet }) => {
      const message = decodeDhcp6(packet);
      const type = Object.keys(DHCP6_TYPE).find((name) => DHCP6_TYPE[name] === message.type);
      const addresses = associationsOf(message).flatMap((ia) => ia.assignments.map(({ address }) => address));
      const server = optionValue(message.options, 2)?.at(-1).toString(16);
      return [at, type, ...addresses, ...(server ? ['of', server] : [])].join(' ');
    });
  }

  times() {
    return this.take().map(({ at }) => at);
  }
}

describe('getting a DHCPv6 lease', () => {
  test('solicit, advertise, request, reply', () => {
    const client = new Client6().until(10).hear('advertise', LEASE).until(20).hear('reply', LEASE);
    assert.deepEqual(client.sent(), ['0 solicit', `10 request ${A} of aa`]);
    assert.deepEqual(dhcp6IpConfig(client.lease).addresses, [
      { address: A, length: 128, preferredUntil: 3_600_020, validUntil: 7_200_020 },
    ]);
  });

  test('a second solicitation, byte by byte', () => {
    const client = new Client6({ fqdn: { name: 'node7', serverUpdate: true } }).until(250);
    const expected = `01 800000  0001 000a 00030001020000000101  0008 0002 0019  0003 000c 01020304 00000000 00000000
      0006 000e 0017 0018 001f 0038 003b 0027 0052  000e 0000  0027 0007 01 056e6f646537`;
    assert.deepEqual([...client.last], hex(expected));
  });

  test('a reply to a solicitation counts only with rapid commit', () => {
    assert.equal(new Client6().hear('reply', LEASE).lease, undefined);
    assert.deepEqual(new Client6().hear('reply', LEASE, option6(14)).held, [A]);
  });

  test("retransmits briskly for a boot, or on the RFC's timers", () => {
    assert.deepEqual(new Client6().until(12_000).times(), [0, 250, 750, 1750, 3750, 7750, 11_750]);
    const slow = new Client6({ rfcTimers: true, bootWaits: () => false }).until(16_000);
    assert.deepEqual(slow.times(), [500, 1551, 3551, 7551, 15_551]);
  });

  test('once no boot waits, it still solicits every 32 s', () => {
    assert.deepEqual(
      new Client6({ bootWaits: () => false }).until(130_000).times().slice(-3),
      [63_750, 95_750, 127_750],
    );
  });

  test("on the RFC's timers, the most preferred advertisement of the first second wins", () => {
    const soliciting = () => new Client6({ rfcTimers: true }).until(500).hear('advertise', LEASE);
    const better = (preference) => [SECOND_SERVER, iaNa(0, 0, address6(B)), option6(7, [preference])];
    assert.equal(
      soliciting()
        .hear('advertise', ...better(9))
        .until(1551)
        .sent()
        .at(-1),
      `1551 request ${B} of bb`,
    );
    assert.equal(
      soliciting()
        .hear('advertise', ...better(255))
        .sent()
        .at(-1),
      `500 request ${B} of bb`,
    );
  });

  test('an advertisement with no address is noted, and its SOL_MAX_RT obeyed', () => {
    const client = new Client6({ bootWaits: () => false }).hear(
      'advertise',
      iaNa(0, 0, status6(2)),
      option6(82, be32(60)),
    );
    assert.equal(client.state.memory.refusal, 'no addresses available');
    assert.deepEqual(client.until(200_000).times().slice(-3), [63_750, 123_750, 183_750]);
  });

  test('a server that never replies is overtaken by another', () => {
    const client = new Client6().hear('advertise', LEASE).until(3750).hear('advertise', LEASE);
    client.hear('advertise', SECOND_SERVER, iaNa(0, 0, address6(B)));
    assert.deepEqual(client.sent().slice(-3), [`1750 request ${A} of aa`, '3750 solicit', `3750 request ${B} of bb`]);
  });

  test('a refused request starts the search again, but a passing failure does not', () => {
    const answered = (...options) => new Client6().hear('advertise', LEASE).hear('reply', ...options).state.phase;
    assert.deepEqual([answered(iaNa(0, 0, status6(2))), answered(status6(1))], ['soliciting', 'requesting']);
  });

  test('ignores what is for others, broken or unusable', () => {
    const client = new Client6();
    const good = reply6(client.last, 'advertise', LEASE);
    for (const payload of [good.with(1, 7), good.subarray(0, -1), good.subarray(0, -14), good.with(0, 10)]) {
      client.deliver({ type: 'packet', payload });
    }
    for (const options of [
      [option6(1, hex('00030001ffffffffffff')), LEASE],
      [option6(3, be32(IAID + 1), be32(0), be32(0), address6(A))],
      [iaNa(2000, 1000, address6(A))],
      [iaNa(0, 0, address6(A, 20, 10))],
      [iaNa(0, 0, address6(A, 0, 0))],
      [iaNa(0, 0, ...['::', '::1', 'fe80::1', 'ff02::1', '::ffff:c633:6401'].map((address) => address6(address)))],
    ]) {
      client.hear('advertise', ...options);
    }
    assert.deepEqual(client.sent(), ['0 solicit']);
  });

  test('holds sixteen addresses at most', () => {
    const many = Array.from({ length: 500 }, (_, at) => address6(`2001:db8:1::1:${at + 1}`));
    assert.equal(new Client6().bind(iaNa(0, 0, ...many)).held.length, 16);
  });

  test("reports its options under NetworkManager's names", () => {
    const { lease } = new Client6().bind(
      LEASE,
      option6(23, ips('2001:db8:1::53', '::')),
      option6(24, labels('example.org'), labels('bad name'), labels('example.net')),
      option6(56, option6(1, ips('2001:db8:1::123')), option6(3, labels('ntp.example.org'))),
      option6(59, ascii('tftp://[2001:db8:1::9]/boot.efi\0')),
      option6(39, [1], labels('node7.example.org')),
    );
    assert.deepEqual(dhcp6LeaseOptions(lease, IDENTITY), {
      dhcp6_client_id: '00:03:00:01:02:00:00:00:01:01',
      dhcp6_server_id: '00:03:00:01:02:00:00:00:00:aa',
      iaid: '01:02:03:04',
      ip6_address: A,
      dhcp6_name_servers: '2001:db8:1::53',
      dhcp6_domain_search: 'example.org example.net',
      dhcp6_ntp_servers: '2001:db8:1::123 ntp.example.org',
      dhcp6_bootfile_url: 'tftp://[2001:db8:1::9]/boot.efi',
      fqdn_fqdn: 'node7.example.org',
    });
  });
});

describe('keeping a DHCPv6 lease', () => {
  const renewing = (lease = LEASE) => new Client6().bind(lease).until(1_000_000);

  test('renews at T1, rebinds at T2, and lets go at the end', () => {
    const client = new Client6().bind(LEASE);
    const sent = client.until(7_199_999).sent();
    assert.deepEqual(
      sent.slice(0, 3),
      [1_000_000, 1_010_000, 1_030_000].map((at) => `${at} renew ${A} of aa`),
    );
    assert.equal(
      sent.find((line) => line.includes('rebind')),
      `2000000 rebind ${A}`,
    );
    assert.deepEqual(client.held, [A]);
    assert.deepEqual(client.until(7_200_000).sent(), [`7200000 solicit ${A}`]);
    assert.equal(client.lease, undefined);
  });

  test('chooses its own times where the server gives none that fit', () => {
    const times = (t1, t2, lifetime) => {
      const { renewAt, rebindAt } = new Client6().bind(iaNa(t1, t2, address6(A, lifetime, lifetime))).lease;
      return [renewAt, rebindAt];
    };
    assert.deepEqual(times(0, 0, 100), [50_000, 80_000]);
    assert.deepEqual(times(500, 800, 100), [50_000, 80_000]);
    assert.deepEqual(times(0, 0, 0xffffffff), [Infinity, Infinity]);
  });

  test('a reply extends, adds and ends addresses, and leaves alone those that it does not name', () => {
    assert.equal(renewing().hear('reply', LEASE).deadline, 2_000_000);
    assert.deepEqual(renewing().hear('reply', iaNa(0, 0, address6(A, 0, 0), address6(B))).held, [B]);
    assert.deepEqual(renewing().hear('reply', iaNa(0, 0, address6(B))).held, [A, B]);
    assert.equal(renewing().hear('reply', iaNa(0, 0, address6(A, 0, 0))).state.phase, 'soliciting');
  });

  test('one address can expire before another', () => {
    const client = new Client6().bind(iaNa(0, 0, address6(A), address6(B, 10, 20)));
    assert.deepEqual([client.until(19_999).held, client.until(20_000).held], [[A, B], [A]]);
  });

  test('a server that forgot the lease is asked for it anew, with the address in place', () => {
    const client = renewing().hear('reply', iaNa(0, 0, status6(3)));
    assert.equal(client.sent().at(-1), `1000000 request ${A} of aa`);
    assert.deepEqual(client.until(1_010_000).held, [A]);
  });

  test('confirms when the carrier returns: silence keeps the address, "not on link" ends it', () => {
    const confirming = () => new Client6().bind(LEASE).deliver({ type: 'confirm' });
    const silent = confirming().until(999_999);
    assert.deepEqual(
      silent.sent(),
      [0, 250, 750, 1750].map((at) => `${at} confirm ${A}`),
    );
    assert.deepEqual(silent.held, [A]);
    assert.equal(confirming().hear('reply', status6(0)).state.phase, 'bound');
    assert.equal(confirming().hear('reply', status6(4)).lease, undefined);
  });

  test('declines a duplicate, and solicits only if it was the last address', () => {
    const client = new Client6().bind(iaNa(0, 0, address6(A), address6(B)));
    client.deliver({ type: 'decline', address: A }).hear('reply');
    assert.deepEqual([client.state.phase, client.held], ['bound', [B]]);
    client.deliver({ type: 'decline', address: B }).until(1000);
    assert.deepEqual(client.sent(), [
      `0 decline ${A} of aa`,
      `0 decline ${B} of aa`,
      `250 decline ${B} of aa`,
      '1000 solicit',
    ]);
  });

  test('releases, and is silent from then on', () => {
    const client = new Client6().bind(LEASE).deliver({ type: 'release' }).hear('reply').until(1e8);
    assert.deepEqual([client.sent(), client.lease], [[`0 release ${A} of aa`], undefined]);
  });

  test('takes a delegated prefix only when it asked, and confirms it by rebinding', () => {
    const prefix = option6(
      25,
      be32(IAID),
      be32(0),
      be32(0),
      option6(26, be32(60), be32(90), [56], ips('2001:db8:5::')),
    );
    assert.deepEqual(new Client6().bind(LEASE, prefix).held, [A]);
    const client = new Client6({ prefixHint: { address: '::', length: 56 } }).bind(LEASE, prefix);
    assert.equal(dhcp6LeaseOptions(client.lease, IDENTITY).ip6_prefix, '2001:db8:5::/56');
    assert.deepEqual(client.deliver({ type: 'confirm' }).sent(), [`0 rebind ${A} 2001:db8:5::`]);
  });
});

describe('stateless DHCPv6', () => {
  const informed = (...options) =>
    new Client6({ mode: 'stateless' }).hear('reply', option6(23, ips('2001:db8:1::53')), ...options);

  test('asks for no address, and keeps its answer while it asks again a day later', () => {
    const client = informed(LEASE).until(86_400_000);
    assert.deepEqual(client.sent(), ['0 informationRequest', '86400000 informationRequest']);
    assert.deepEqual([client.held, client.lease.nameServers], [[], ['2001:db8:1::53']]);
  });

  test("follows the server's refresh time, down to ten minutes", () => {
    const deadlines = [3600, 1, 0xffffffff].map((time) => informed(option6(32, be32(time))).deadline);
    assert.deepEqual(deadlines, [3_600_000, 600_000, Infinity]);
  });
});
