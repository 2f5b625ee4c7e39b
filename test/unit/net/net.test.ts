import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import * as attributes from '../../../src/net/attributes.ts';
import { decodeDnsName, decodeDnsNames, encodeDnsName, isDomainName, isHostname } from '../../../src/net/dns-name.ts';
import * as ip from '../../../src/net/ip.ts';
import { isInterfaceName } from '../../../src/net/link.ts';
import { parseMac, sameMac } from '../../../src/net/mac.ts';
import { ascii, hex, labels } from '../../support/dhcp-peers.ts';

function sorts(check, accepted, refused) {
  assert.deepEqual(
    [...accepted, ...refused].filter((text) => check(text)),
    accepted,
  );
}

describe('IP addresses', () => {
  test('IPv6 takes the form of RFC 5952', () => {
    for (const [text, canonical] of [
      ['2001:0DB8:0:0:0:0:0:1', '2001:db8::1'],
      ['2001:db8:0:0:1:0:0:1', '2001:db8::1:0:0:1'],
      ['2001:db8:0:0:1:0:0:0', '2001:db8:0:0:1::'],
      ['2001:db8::1:1:1:1:1', '2001:db8:0:1:1:1:1:1'],
      ['2001:db8::198.51.100.1', '2001:db8::c633:6401'],
      ['0::0', '::'],
    ]) {
      assert.equal(ip.parseIp(text), canonical);
    }
  });

  test('what inet_pton refuses is refused', () => {
    const ip4 = ['', '198.51.100', '198.51.100.256', '198.051.100.1', ' 198.51.100.1', '198.51.100.1\n', '0x7f.0.0.1'];
    const ip6 = [
      ':',
      ':::',
      '1::2::3',
      ':1::',
      '1:2:3:4:5:6:7',
      '1:2:3:4::5:6:7:8',
      '12345::',
      'fe80::1%eth0',
      '[::1]',
    ];
    sorts(ip.parseIp, ['198.51.100.1', '::1'], [...ip4, ...ip6]);
    assert.deepEqual([ip.parseIp('::1', 4), ip.parseIp('198.51.100.1', 6)], [undefined, undefined]);
  });

  test('prefixes', () => {
    sorts(ip.parsePrefix, ['0.0.0.0/0', '::/128'], ['198.51.100.0/33', '::/129', '198.51.100.0/', '/24', '::/-1']);
    assert.deepEqual(ip.parsePrefix('2001:db8::1'), { address: '2001:db8::1', length: 128 });
    const prefix = ip.parsePrefix('198.51.100.77/27');
    assert.deepEqual(
      [ip.formatPrefix(ip.networkOf(prefix)), ip.lastAddress(prefix)],
      ['198.51.100.64/27', '198.51.100.95'],
    );
    sorts((text) => ip.contains(prefix, text), ['198.51.100.64', '198.51.100.95'], ['198.51.100.96', 'c633:6440::']);
  });

  test('netmasks', () => {
    for (let length = 0; length <= 32; length++) assert.equal(ip.netmaskToLength(ip.lengthToNetmask(length)), length);
    assert.deepEqual([ip.lengthToNetmask(20), ip.netmaskToLength('255.0.255.0')], ['255.255.240.0', undefined]);
    assert.deepEqual(['127.0.0.1', '128.0.0.1', '191.0.0.1', '192.0.2.1'].map(ip.classfulLength), [8, 16, 16, 24]);
  });

  test('kinds', () => {
    sorts(ip.isLinkLocal, ['169.254.0.1', 'fe80::1', 'febf::1'], ['169.25.4.1', 'fec0::1', 'fe8::1']);
    sorts(ip.isMulticast, ['224.0.0.1', '239.0.0.1', 'ff02::1'], ['223.0.0.1', '240.0.0.1', '23.0.0.1', 'ff::1']);
    sorts(ip.isLoopback, ['127.0.0.53', '::1'], ['12.7.0.1', '::11']);
  });
});

describe('DNS names', () => {
  const names = (...parts) => decodeDnsNames(Uint8Array.from(parts.flat()));

  test('domain names and host names', () => {
    const long = `${'a'.repeat(63)}.`;
    const refused = ['', '.', 'a..b', '-a', 'a-', 'a b', 'a\n', 'é', 'a'.repeat(64), long.repeat(4)];
    sorts(isDomainName, ['a', '_srv.example.org.', long.repeat(3)], refused);
    sorts(isHostname, ['node-7.example.org', `${'a'.repeat(62)}.b`], ['a_b', 'a.', `${long}b`]);
  });

  test('whole and partial names', () => {
    assert.deepEqual([...encodeDnsName('example.org.')], labels('example.org'));
    assert.equal(decodeDnsName(encodeDnsName('node7', true)), 'node7');
    assert.deepEqual(names(labels('a.test'), [1, 98]), ['a.test']);
  });

  test('pointers lead only backwards', () => {
    assert.deepEqual(names(labels('a.test'), [1, 98, 0xc0, 2], [1, 99, 0xc0, 8]), ['a.test', 'b.test', 'c.b.test']);
    assert.deepEqual(names([0xc0, 0], [1, 97, 0xc0, 2], [0xc0, 10], labels('a.test')), ['a.test']);
  });

  test('a label cannot hold a dot or a line break', () => {
    assert.deepEqual(names([3, ...ascii('a.b'), 0], labels('a\nb'), labels('c.test')), ['c.test']);
  });
});

describe('links', () => {
  test('hardware addresses', () => {
    assert.equal(parseMac('2-0-0-AB-1-01'), '02:00:00:ab:01:01');
    sorts(
      parseMac,
      ['02:00:00:00:01:01'],
      ['020000000101', '02:00:00:00:01', '02:00-00:00:01:01', '02:00:00:00:01:1g'],
    );
    const infiniband = (queue, port) => `${queue}:${'00:'.repeat(18)}${port}`;
    sorts((mac) => sameMac(infiniband('80', '01'), mac), [infiniband('a0', '01')], [infiniband('80', '02')]);
  });

  test('interface names', () => {
    sorts(
      isInterfaceName,
      ['eth0.5', 'a'.repeat(15)],
      ['', '.', '..', 'a/b', 'a b', 'eth0:1', 'a'.repeat(16), 'é'.repeat(8)],
    );
  });
});

describe('netlink attributes', () => {
  const { attributeValue, be16, decodeAttributes, encodeAttributes, nested, text, u64, unsignedOf } = attributes;

  test('are padded and nested, and read back', () => {
    const bytes = encodeAttributes([text(3, 'lo'), nested(18, [be16(5, 0x88a8)]), u64(7, 2 ** 40 + 1)]);
    assert.deepEqual([...bytes], hex('0700 0300 6c6f0000  0c00 1280 0600 0500 88a80000  0c00 0700 0100000000010000'));
    assert.equal(attributeValue(decodeAttributes(bytes), 18).length, 8);
    assert.equal(unsignedOf(attributeValue(decodeAttributes(bytes), 7)), 2 ** 40 + 1);
  });

  test('a bad length ends the list, and an oversized value is refused', () => {
    assert.equal(decodeAttributes(Uint8Array.from(hex('0400 0100 0000 0200 0400 0300'))).length, 1);
    assert.throws(() => encodeAttributes([{ type: 1, value: new Uint8Array(0xffff) }]), /longer than 64 KiB/);
  });
});
