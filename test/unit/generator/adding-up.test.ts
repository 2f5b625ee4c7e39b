import assert from 'node:assert/strict';
import { test } from 'node:test';
import { generated } from '../../support/generated.ts';

const STATIC4 = 'ip=198.51.100.20::198.51.100.1:24::eth0:none';
const STATIC6 = 'ip=[2001:db8::20]::[fe80::1]:64::eth0:none';

function describeFamilies(cmdline) {
  const { byName, diagnostics } = generated(cmdline);
  assert.deepEqual(diagnostics, [], cmdline);
  const need = (ip) => (ip['may-fail'] === false ? ' required' : ip['required-timeout'] ? ' awaited' : '');
  return [byName.eth0.ipv4, byName.eth0.ipv6].map((ip) => ip.method + need(ip)).join(', ');
}

test('two ip= for one interface add up, in either order', () => {
  for (const [one, other, expected] of [
    ['ip=eth0:dhcp', STATIC6, 'auto required, manual required'],
    ['ip=eth0:on', STATIC6, 'auto awaited, manual required'],
    ['ip=eth0:dhcp6', STATIC4, 'manual required, auto required'],
    ['ip=eth0:link6', STATIC4, 'manual required, link-local required'],
    ['ip=eth0:link6', 'ip=eth0:dhcp', 'auto required, link-local required'],
    ['ip=eth0:dhcp,dhcp6', STATIC4, 'manual required, auto awaited'],
    ['ip=eth0:dhcp,dhcp6', STATIC6, 'auto awaited, manual required'],
  ]) {
    assert.equal(describeFamilies(`${one} ${other}`), expected);
    assert.equal(describeFamilies(`${other} ${one}`), expected);
  }
});

test('none with no address still switches off what came before it, and says so', () => {
  const { byName, diagnostics } = generated('ip=eth0:dhcp ip=eth0:none');
  assert.equal(byName.eth0.ipv4.method, 'disabled');
  assert.match(diagnostics[0].message, /switches off IPv4/);
});

test('rd.net.ipv6-off=ignore leaves IPv6 to the kernel beside a static IPv4 address, and changes nothing else', () => {
  const withIgnore = (cmdline) => describeFamilies(`rd.net.ipv6-off=ignore ${cmdline}`);
  assert.equal(withIgnore(STATIC4), 'manual required, ignore');
  assert.equal(withIgnore(`${STATIC4} rd.net.ipv6-off=disabled`), 'manual required, disabled');
  for (const cmdline of ['ip=eth0:dhcp', 'ip=eth0:none', STATIC6]) {
    assert.equal(withIgnore(cmdline), describeFamilies(cmdline));
  }
});
