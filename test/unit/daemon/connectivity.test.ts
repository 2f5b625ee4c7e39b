import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { toUtf8 } from '../../../src/base/bytes.ts';
import { Checker } from '../../../src/daemon/connectivity/checker.ts';
import { hostOf, judgePage, type Page } from '../../../src/daemon/connectivity/request.ts';
import type { Link } from '../../../src/net/link.ts';
import { FakeClock } from '../../support/fake-clock.ts';

const page = (status: number, body = '', statusHeader?: string): Page => ({ status, body: toUtf8(body), statusHeader });

test('a page is judged by its header, or by the start of its body', () => {
  const cases: [Page, string, string][] = [
    [page(200, 'all good\n'), 'all good', 'full'],
    [page(200, 'all goo'), 'all good', 'portal'],
    [page(200, 'Log in: all good'), 'all good', 'portal'],
    [page(302), 'all good', 'portal'],
    [page(204), 'all good', 'portal'],
    [page(200, 'anything', 'Online'), 'all good', 'full'],
    [page(200, 'anything', 'offline'), 'all good', 'portal'],
    [page(204), '', 'full'],
    [page(200), '', 'full'],
    [page(200, '<'), '', 'portal'],
    [page(302), '', 'portal'],
  ];
  for (const [given, expected, state] of cases) assert.equal(judgePage(given, expected).state, state);
});

test('the host of a URI', () => {
  const uris = ['http://a.test', 'https://u:p@a.test:8/x@y', 'http://[2001:db8::1]:80/', 'http://a.test?b'];
  assert.deepEqual(uris.map(hostOf), ['a.test', 'a.test', '2001:db8::1', 'a.test']);
});

function start(addresses = ['2001:db8::80', '203.0.113.80']) {
  const clock = new FakeClock();
  const server = { answer: page(200, 'ok') as Page | Error | undefined, asked: [] as number[], open: 0 };
  const verdicts: string[] = [];
  const checker = new Checker({
    clock,
    resolve: async () => addresses,
    fetchPage(request, done) {
      assert.deepEqual(request.addresses, ['203.0.113.80']);
      server.asked.push(clock.now() / 1000);
      server.open++;
      const { answer } = server;
      const cancel = answer && clock.at(clock.now(), () => done(answer));
      return () => {
        server.open--;
        cancel?.();
      };
    },
    link: () => ({ name: 'eth0' }) as Link,
    family: 4,
    settings: { enabled: true, uri: 'http://check.test/', response: 'ok', interval: 10_000, timeout: 3000 },
    report: ({ state, reason }) => verdicts.push(`${state}: ${reason}`),
  });
  return { clock, server, verdicts, checker };
}

describe('checking', () => {
  test('follows the interval, and retries sooner after a failure', async () => {
    const { clock, server } = start();
    await clock.run(15_000);
    server.answer = new Error('refused');
    await clock.run(31_000);
    server.answer = page(200, 'ok');
    await clock.run(20_000);
    assert.deepEqual(server.asked, [0, 10, 20, 21, 23, 27, 35, 45, 55, 65]);
  });

  test('gives up on a silent server, and closes the request', async () => {
    const { clock, server, verdicts } = start();
    server.answer = undefined;
    await clock.run(3500);
    assert.deepEqual([verdicts, server.open], [['limited: no answer came in 3 s'], 0]);
  });

  test('is limited where the name has no address of the family', async () => {
    const { clock, verdicts } = start(['2001:db8::80']);
    await clock.run(0);
    assert.deepEqual(verdicts, ['limited: no IPv4 address was found for check.test']);
  });

  test('on request replaces the check under way, and a stop leaves nobody waiting', async () => {
    const { clock, server, verdicts, checker } = start();
    server.answer = undefined;
    await clock.run(1000);
    server.answer = page(200, 'ok');
    await Promise.all([checker.checkNow(), clock.run(5000)]);
    assert.deepEqual([server.asked, verdicts.length], [[0, 1], 1]);
    const waiting = checker.checkNow();
    checker.stop();
    await waiting;
    await clock.run(0);
    assert.deepEqual([clock.nextDeadline, server.open], [Infinity, 0]);
  });
});
