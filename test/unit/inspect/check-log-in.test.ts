import assert from 'node:assert/strict';
import { test } from 'node:test';
import { FakeClock } from '../../support/fake-clock.ts';
import { MemoryFiles, type Seed } from '../../support/memory-files.ts';
import { run, stored } from './fixtures.ts';

const der = (tag: number, ...parts: Uint8Array[]): Buffer => {
  const content = Buffer.concat(parts);
  return Buffer.concat([Buffer.of(tag, content.length), content]);
};

/** Only the fields up to the validity, which is all that is read. */
function certificate(from: string, until: string): string {
  const time = (text: string) => der(text.length === 13 ? 0x17 : 0x18, Buffer.from(text));
  const fields = [der(0xa0, der(2, Buffer.of(2))), der(2, Buffer.of(1)), der(0x30), der(0x30)];
  const body = der(0x30, der(0x30, ...fields, der(0x30, time(from), time(until))));
  return `-----BEGIN CERTIFICATE-----\n${body.toString('base64')}\n-----END CERTIFICATE-----\n`;
}

const GOOD = certificate('990101000000Z', '20600101000000Z');
const EXPIRED = certificate('990101000000Z', '290101000000Z');
const MACHINE = {
  '/usr/sbin/wpa_supplicant': '',
  '/pki/ca': GOOD,
  '/pki/own': GOOD,
  '/pki/key': '-----BEGIN PRIVATE KEY-----\n',
};
const TLS = {
  eap: 'tls',
  identity: 'node7',
  'ca-cert': '/pki/ca',
  'client-cert': '/pki/own',
  'private-key': '/pki/key',
};
const clock = Object.assign(new FakeClock(), { wallClock: () => Date.UTC(2030, 0, 1) });

function finds(name: string, keys: object, files: Record<string, Seed | undefined>, expected: RegExp[]): void {
  test(name, async () => {
    const all = { ...MACHINE, ...stored('a', 'eth0', { '802-1x': { ...keys } }), ...files };
    const seeds = Object.fromEntries(Object.entries(all).filter(([, seed]) => seed !== undefined));
    const { lines } = await run('check', seeds, { clock });
    assert.equal(lines.length - 1, expected.length, lines.join('\n'));
    for (const [at, pattern] of expected.entries()) assert.match(lines[at], pattern);
  });
}

finds('a sound profile', TLS, {}, []);
finds('a missing certificate', TLS, { '/pki/ca': undefined }, [
  /^error: a:8: 802-1x.ca-cert: \/pki\/ca does not exist/,
]);
finds('an expired certificate', TLS, { '/pki/own': EXPIRED + GOOD }, [/^error.*own expired on 2029-01-01.*2030-01-01/]);
finds('a bundle with one good authority', TLS, { '/pki/ca': EXPIRED + GOOD }, []);
finds('a certificate near its end', TLS, { '/pki/own': certificate('990101000000Z', '300115000000Z') }, [
  /^warning.*expires on 2030-01-15/,
]);
finds('files that hold something else', TLS, { '/pki/ca': 'text', '/pki/key': GOOD }, [
  /^error.*holds no certificate/,
  /^error.*holds no private key/,
]);
const ENCRYPTED = { '/pki/key': '-----BEGIN ENCRYPTED PRIVATE KEY-----\n' };
finds('an encrypted key with no password', TLS, ENCRYPTED, [/^error.*private-key-password: it is missing/]);
finds('a password that will be asked for', { ...TLS, 'private-key-password-flags': 2 }, ENCRYPTED, []);
finds('a server that is not verified', { eap: 'peap', identity: 'node7', password: 'x' }, {}, [
  /^warning.*not verified/,
]);
finds('no wpa_supplicant', TLS, { '/usr/sbin/wpa_supplicant': undefined }, [/^error.*wpa_supplicant is not installed/]);

test('MACsec with a bad key and a network root', async () => {
  const macsec = { parent: 'eth0', 'mka-ckn': '01', 'mka-cak': 'hunter2' };
  const seeds = { ...MACHINE, ...stored('a', 'sec0', { connection: { type: 'macsec' }, macsec }) };
  const { text } = await run('check', seeds, { cmdline: 'root=nfs:198.51.100.1:/srv' });
  assert.match(text, /^error.*macsec.mka-cak: the key is not valid/m);
  assert.match(text, /^warning.*the root file system is on the network, and MACsec stops/m);
  assert.doesNotMatch(text, /hunter2/);
});

test('MACsec with a method that gives no key', async () => {
  const sections = { macsec: { parent: 'eth0', mode: 1 }, '802-1x': { eap: 'md5', identity: 'node7', password: 'x' } };
  const { text } = await run('check', {
    ...MACHINE,
    ...stored('a', 'sec0', { connection: { type: 'macsec' }, ...sections }),
  });
  assert.match(text, /^error.*802-1x.eap: MD5 gives no key for MACsec/m);
});

test('a key that cannot be read', async () => {
  for (const [code, expected] of [
    ['EIO', /^error.*802-1x.private-key: .*\/pki\/key/m],
    ['EACCES', /^warning.*802-1x.private-key: .*run as root/m],
  ] as const) {
    const files = new MemoryFiles({ ...MACHINE, ...stored('a', 'eth0', { '802-1x': TLS }) });
    files.failAccess('/pki/key', code);
    assert.match((await run('check', files, { clock })).text, expected);
  }
});

test('Wi-Fi Direct with no wpa_supplicant', async () => {
  const sections = { connection: { type: 'wifi-p2p' }, 'wifi-p2p': { peer: '02:00:00:00:03:00' } };
  const { text } = await run('check', stored('a', 'p2p-dev-wlan0', sections));
  assert.match(text, /^error.*wpa_supplicant is not installed/m);
});

test('plan shows the wait for the log-in', async () => {
  const { text } = await run('plan', stored('a', 'eth0', { '802-1x': { ...TLS, 'auth-timeout': 40 } }));
  assert.match(text.replace(/\s+/g, ' '), /carrier \(6 s\), then its log-in \(40 s\), then DHCP/);
});
