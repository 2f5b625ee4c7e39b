import assert from 'node:assert/strict';
import { test } from 'node:test';
import { run, stored } from './fixtures.ts';

const PPPD = { '/usr/sbin/pppd': '' };
const dsl = (device: string, pppoe = {}, more = {}) =>
  stored('dsl', device, { connection: { type: 'pppoe' }, pppoe: { username: 'a', password: 'b', ...pppoe }, ...more });

test('check accepts a profile on a card, one with a parent, and one that asks for its password', async () => {
  const asking = dsl('eth0', { password: '', 'password-flags': 2 }, { ppp: { mtu: 1400 } });
  for (const profile of [dsl('eth0'), dsl('wan', { parent: 'eth0' }), asking])
    assert.deepEqual((await run('check', { ...PPPD, ...profile })).json.diagnostics, []);
});

test('check finds what would keep a profile from dialling', async () => {
  const cases = [
    [dsl('eth0'), /pppd is not installed; install the package ppp/],
    [{ ...PPPD, ...dsl('eth0', { username: '' }) }, /pppoe.username: it is missing/],
    [{ ...PPPD, ...dsl('eth0', { password: '' }) }, /pppoe.password: it is missing/],
    [{ ...PPPD, ...dsl('eth0', { password: 'ü'.repeat(128) }) }, /pppoe.password: it has more than 255 bytes/],
    [{ ...PPPD, ...dsl('eth0', {}, { ppp: { mtu: 20 } }) }, /ppp.mtu: pppd takes 128 to 16384/],
    [{ ...PPPD, ...dsl('wan', { parent: 'eth9' }) }, /pppoe.parent: this machine has no parent device eth9/],
    [{ ...PPPD, ...dsl('eth0', { parent: 'eth0' }) }, /connection.interface-name: it names the parent/],
  ];
  for (const [files, expected] of cases) {
    const { status, text } = await run('check', files);
    assert.match(text, expected);
    assert.equal(status, 2);
  }
});

test('plan says that a run would dial, and would not wait for DHCP', async () => {
  for (const [name, profile] of [
    ['eth0', dsl('eth0')],
    ['wan', dsl('wan', { parent: 'eth0' })],
  ]) {
    const { json, text } = await run('plan', profile);
    const { changes, learns } = json.devices.find((device) => device.name === name);
    assert.deepEqual([changes.at(-1), learns], [{ action: 'dial' }, ['router']]);
    assert.match(text.replace(/\s+/g, ' '), new RegExp(`${name}: carrier \\(\\d+ s\\), then a PPP session \\(30 s\\)`));
  }
});
