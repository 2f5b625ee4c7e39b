import assert from 'node:assert/strict';
import { test } from 'node:test';
import { quote } from '../../../src/ppp/options.ts';
import { explain, readLine } from '../../../src/ppp/pppd-log.ts';
import { explainDiscovery, pppoeOptions } from '../../../src/ppp/pppoe.ts';
import { MemoryFiles } from '../../support/memory-files.ts';
import { wordsOf } from '../../support/simulation/pppoe.ts';

const profileWith = (sections = {}) => ({ connection: { type: 'pppoe' }, pppoe: { username: 'alice' }, ...sections });
const optionsOf = (sections) => pppoeOptions(profileWith(sections), 'eth0', undefined);

test('any text is one word, with nothing in it that pppd would interpret', () => {
  for (const text of ['', 'a b', '"\nplugin evil.so\n"', "\\042 ' #", 'zoë\t\r', '\\']) {
    assert.match(quote(text), /^"([\w.@-]|\\[0-3][0-7][0-7])*"$/);
    assert.deepEqual(wordsOf(`user ${quote(text)} next`), ['user', text, 'next']);
  }
});

test('each property becomes its option', () => {
  const cases = [
    [{}, ['noauth', 'mtu 1492', 'mru 1492', 'lcp-echo-interval 20', 'lcp-echo-failure 3', 'noipdefault', '+ipv6']],
    [{ ppp: { mtu: 1500 } }, ['mtu 1500', 'mru 1500']],
    [{ ppp: { mtu: 1400, mru: 1300, baud: 9600, noauth: false } }, ['mtu 1400', 'mru 1300', '9600', 'auth']],
    [{ ppp: { 'lcp-echo-interval': 5 } }, ['lcp-echo-interval 5', 'lcp-echo-failure 0']],
    [{ ppp: { 'lcp-echo-failure': 9 } }, ['lcp-echo-interval 20', 'lcp-echo-failure 9']],
    [
      { ppp: { 'refuse-mschapv2': true, 'no-vj-comp': true, 'refuse-pap': true } },
      ['refuse-mschap-v2', 'novj', 'refuse-pap'],
    ],
    [{ ipv4: { method: 'disabled' }, ipv6: { method: 'ignore' } }, ['noip', 'noipv6']],
    [{ ipv4: { method: 'manual', addresses: [{ address: '203.0.113.9' }] } }, ['203.0.113.9:', 'ipcp-accept-local']],
  ];
  for (const [sections, expected] of cases) {
    const options = optionsOf(sections);
    assert.deepEqual(
      expected.filter((option) => !options.includes(option)),
      [],
    );
  }
});

test("a peer's message cannot pass for an address", () => {
  const known = { link: 'ppp0' };
  for (const line of ['Remote message: local  IP address 203.0.113.9', 'primary   DNS address $(reboot)'])
    assert.equal(readLine(known, line), known);
});

test('a failure names its stage', () => {
  const loaded = 'Plugin pppoe.so loaded.';
  const connected = [loaded, 'Connect: ppp0 <--> eth0'];
  const cases = [
    [["pppd: Couldn't load plugin pppoe.so"], 2, /^start: pppd lacks the plug-in .*install the package ppp/],
    [
      [loaded, "Couldn't open the /dev/ppp device: No such file or directory"],
      1,
      /^start: the kernel module ppp_generic/,
    ],
    [[loaded, "Couldn't open the /dev/ppp device: Permission denied"], 1, /^start: pppd cannot open \/dev\/ppp/],
    [[loaded, "pppd: invalid numeric parameter 'x'"], 2, /^start: pppd did not start: invalid/],
    [[loaded, 'error sending pppoe packet: Network is down'], 8, /^network: pppd exited .*Network is down/],
    [[loaded], undefined, /^network: no access concentrator answered on eth0/],
    [[loaded, 'Failed to create PPPoE socket: Protocol not supported'], 8, /^start: the kernel module pppoe is not/],
    [["pppd: In file /etc/ppp/options: unrecognized option 'x'"], 2, /^start: pppd did not start: In file .* 'x'/],
    [[loaded, 'PADS: System-Error: full\x1b[2J'], 8, /^network: .* refused a session \(System-Error: full\\x1b\[2J\)/],
    [[loaded, 'Timeout waiting for PADS packets'], 8, /^network: .*gave no session/],
    [[...connected, 'LCP: timeout sending Config-Requests'], 10, /^network: the peer did not finish negotiating LCP/],
    [[...connected, 'No response to PAP authenticate-requests'], 19, /^network: the peer did not answer the log-in/],
    [
      [...connected, 'CHAP authentication failed: Access denied'],
      19,
      /^log-in: .*"alice" was refused \(Access denied\)/,
    ],
    [[...connected, 'Could not determine local IP address'], 10, /^network: the peer gave no IPv4 address/],
    [[...connected, 'Something new'], 1, /^network: pppd exited with status 1; its last words were "Something new"/],
  ];
  for (const [log, status, expected] of cases) {
    const { stage, text } =
      explainDiscovery(log, profileWith(), 'eth0', new MemoryFiles()) ?? explain(log, { status }, 'alice');
    assert.match(`${stage}: ${text}`, expected);
  }
});
