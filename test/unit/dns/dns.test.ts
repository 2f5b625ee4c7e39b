import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { SystemError } from '../../../src/base/errors.ts';
import type { ConfigOptions } from '../../../src/config/load.ts';
import { formatServersFile } from '../../../src/dns/dnsmasq.ts';
import { rankEntries } from '../../../src/dns/entries.ts';
import { type DnsEntry, DnsManager } from '../../../src/dns/manager.ts';
import { HEADER } from '../../../src/dns/resolv-conf.ts';
import { planLinks } from '../../../src/dns/resolved.ts';
import { reverseZones, routeQueries } from '../../../src/dns/routing.ts';
import type { RunOptions, RunResult } from '../../../src/platform-api.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import type { Seed } from '../../support/memory-files.ts';
import { load, MAIN } from '../config/fixtures.ts';

const ETC = '/etc/resolv.conf';
const RUN = '/run/NetworkManager/resolv.conf';
const PID = '/run/NetworkManager/dnsmasq.pid';
const INITRD: ConfigOptions = { configureAndQuit: 'initrd' };

/** Device N has the server 198.51.100.N. */
const entry = (index: number, more: Partial<DnsEntry> = {}): DnsEntry => ({
  name: `eth${index}`,
  index,
  family: 4,
  nameServers: [`198.51.100.${index}`],
  searchDomains: [],
  options: [],
  priority: 0,
  hasDefaultRoute: false,
  neverDefault: false,
  ...more,
});
const ranked = (...entries: DnsEntry[]) => rankEntries(entries, assert.fail);

function setUp(conf = '', seeds: Record<string, Seed> = {}, options: ConfigOptions = {}) {
  const { files, config } = load({ [MAIN]: conf, ...seeds }, options);
  const seen = { warnings: [] as string[], calls: [] as string[], changes: 0, hostname: 'localhost', exitCode: 0 };
  const exits = new Map<number, () => void>();
  let lastPid = 100;
  const run = async (program: string, args: readonly string[], { input }: RunOptions): Promise<RunResult> => {
    const isDnsmasq = program.endsWith('dnsmasq');
    seen.calls.push(isDnsmasq ? 'dnsmasq' : [program.slice(6), ...args, input ?? ''].join(' ').trim());
    if (isDnsmasq && seen.exitCode === 0) {
      files.put(PID, `${++lastPid}\n`);
      files.put(`/proc/${lastPid}/cmdline`, args.join('\0'));
    }
    return { exitCode: seen.exitCode, timedOut: false, output: 'it broke' };
  };
  const end = (pid = lastPid) => {
    files.put(`/proc/${pid}/cmdline`, '');
    queueMicrotask(() => exits.get(pid)?.());
  };
  const clock = new FakeClock();
  const dns = new DnsManager(
    {
      files,
      clock,
      host: {
        run,
        hostname: () => seen.hostname,
        setHostname() {},
        findProgram: (name) => files.stat(`/sbin/${name}`) && `/sbin/${name}`,
      },
      processes: {
        signal: (pid, signal) => void (seen.calls.push(`${signal} ${pid}`) && signal === 'SIGTERM' && end(pid)),
        onExit: (pid, callback) => exits.set(pid, callback) && (() => void exits.delete(pid)),
      },
      log: (level, _domain, message) => void (level === 'warning' && seen.warnings.push(message)),
      onChange: () => void seen.changes++,
    },
    config,
  );
  const text = (path = RUN) => files.readText(path)?.replace(HEADER, '');
  const apply = async (...entries: DnsEntry[]) => {
    dns.update(entries);
    await dns.settled();
    return text();
  };
  return { files, dns, seen, clock, text, apply, end };
}

describe('merging', () => {
  test('orders by priority, then by default route, and drops repeats', async () => {
    const text = await setUp().apply(
      entry(2, { searchDomains: ['a.example.', '~routed.example'], options: ['timeout:1', 'rotate'] }),
      entry(3, { hasDefaultRoute: true, searchDomains: ['A.example'], options: ['timeout:5'] }),
      entry(4, { priority: 50, nameServers: ['198.51.100.4', '198.51.100.2'], searchDomains: ['b.example'] }),
    );
    assert.equal(
      text,
      'search b.example A.example\nnameserver 198.51.100.4\nnameserver 198.51.100.2\nnameserver 198.51.100.3\noptions timeout:5 rotate\n',
    );
  });

  test('a negative priority shuts out every higher one', async () => {
    const entries = [
      entry(2, { priority: -1, searchDomains: ['a.example'] }),
      entry(3, { priority: -5 }),
      entry(4, { priority: -5 }),
    ];
    assert.equal(await setUp().apply(...entries), 'nameserver 198.51.100.3\nnameserver 198.51.100.4\n');
  });

  test('a link-local server gets its scope, and one that needs TLS or a port is left out', async () => {
    const nameServers = [
      'fe80::1',
      'dns+udp://[fe80::2%eth9]:53',
      'dns+tls://[2001:db8::1]',
      'dns+udp://[2001:db8::2]:5353',
      '::ffff:203.0.113.1',
    ];
    const text = await setUp().apply(entry(2, { family: 6, nameServers }));
    assert.equal(text, 'nameserver fe80::1%eth2\nnameserver fe80::2%eth9\nnameserver 203.0.113.1\n');
  });

  test('trust-ad needs every source of servers', async () => {
    const trusting = entry(2, { options: ['trust-ad'] });
    assert.match((await setUp().apply(trusting, entry(3, { nameServers: [] }))) ?? '', /^options trust-ad$/m);
    assert.doesNotMatch((await setUp().apply(trusting, entry(3))) ?? '', /trust-ad/);
  });

  test('[global-dns] replaces searches and options, and its * domain the servers', async () => {
    const own = entry(2, { searchDomains: ['a.example'], options: ['debug'] });
    assert.equal(await setUp('[global-dns]\noptions=rotate').apply(own), 'nameserver 198.51.100.2\noptions rotate\n');
    assert.equal(await setUp('[global-dns-domain-*]\nservers=203.0.113.53').apply(own), 'nameserver 203.0.113.53\n');
  });

  test("the host's own domain is searched last", async () => {
    const { seen, apply } = setUp();
    seen.hostname = 'node.site.example';
    assert.match((await apply(entry(2, { searchDomains: ['a.example'] }))) ?? '', /^search a.example site.example$/m);
  });

  test('bad and surplus items are left out, with one warning however often they come', async () => {
    const { seen, apply } = setUp();
    const nameServers = Array.from({ length: 150 }, (_, at) => `198.18.0.${at}`);
    const hostile = entry(2, { nameServers, searchDomains: ['a.example\nnameserver 203.0.113.66', 'b.example'] });
    await apply(hostile);
    const text = (await apply(hostile)) ?? '';
    assert.deepEqual([text.match(/^nameserver/gm)?.length, text.match(/^search.*/gm)], [100, ['search b.example']]);
    assert.equal(seen.warnings.length, 2);
  });
});

describe('/etc/resolv.conf', () => {
  const OURS = 'nameserver 198.51.100.2\n';
  const THEIRS = 'nameserver 203.0.113.1\n';

  test('is written once for updates made together, and again only on a change or by force', async () => {
    const { files, dns, seen, apply, text } = setUp();
    dns.update([entry(3)]);
    await apply(entry(2));
    await apply(entry(2));
    assert.deepEqual([text(ETC), files.changes.length, seen.changes], [OURS, 3, 1]);
    dns.rewrite();
    await dns.settled();
    assert.equal(files.changes.length, 6);
    assert.deepEqual(dns.facts, {
      mode: 'default',
      rcManager: 'symlink',
      configuration: [{ nameServers: ['198.51.100.2'], domains: [], device: 'eth2', priority: 100 }],
    });
  });

  test("with no servers, another's file stays, and ours is emptied except in an initrd", async () => {
    for (const [before, options, after] of [
      [THEIRS, {}, THEIRS],
      [HEADER + OURS, {}, ''],
      [HEADER + OURS, INITRD, OURS],
    ] as const) {
      const { apply, text } = setUp('', { [ETC]: before }, options);
      await apply();
      assert.equal(text(ETC), after);
    }
  });

  test('is left alone under dns=none and rc-manager=unmanaged, in an initrd too', async () => {
    for (const line of ['dns=none', 'rc-manager=unmanaged']) {
      for (const options of [{}, INITRD]) {
        const { apply, text } = setUp(`[main]\n${line}`, { [ETC]: THEIRS }, options);
        assert.deepEqual([await apply(entry(2)), text(ETC)], [OURS, THEIRS]);
      }
    }
  });

  test('only rc-manager=file follows a link, even a dangling one, and the link stays', async () => {
    for (const [manager, options, after] of [
      ['symlink', {}, undefined],
      ['file', INITRD, undefined],
      ['file', {}, OURS],
    ] as const) {
      const { files, apply, text } = setUp(
        `[main]\nrc-manager=${manager}`,
        { [ETC]: { link: '../run/other/rc' } },
        options,
      );
      await apply(entry(2));
      assert.deepEqual([text('/run/other/rc'), files.readLink(ETC)], [after, '../run/other/rc']);
    }
  });

  test('a link to our own file is made anew', async () => {
    const { files, apply } = setUp('', { '/var/run': { link: '../run' }, [ETC]: { link: `/var${RUN}` } });
    await apply(entry(2));
    assert.deepEqual([files.changes.at(-1), files.readLink(ETC)], [ETC, `/var${RUN}`]);
  });

  test('a mount point is written in place', async () => {
    const { files, apply, text } = setUp('', { [ETC]: THEIRS });
    const replace = files.replace.bind(files);
    files.replace = (path, content) => {
      if (path === ETC) throw new SystemError(`write ${path}`, 'EBUSY', 'busy');
      replace(path, content);
    };
    await apply(entry(2));
    assert.equal(text(ETC), OURS);
  });

  test('a read-only /etc, a full /run or a loop of links costs only that file, and the fix is logged', async () => {
    const readOnly = setUp();
    readOnly.files.failWrites('/etc', 'EROFS');
    assert.equal(await readOnly.apply(entry(2)), OURS);
    assert.match(readOnly.seen.warnings.join(), /write \/etc\/resolv.conf.*link \/etc\/resolv.conf to \/run/);
    const full = setUp();
    full.files.failWrites('/run', 'ENOSPC');
    await full.apply(entry(2));
    assert.equal(full.text(ETC), OURS);
    assert.match(full.seen.warnings.join(), /free some space/);
    const loop = setUp('', { [ETC]: { link: 'resolv.conf' } });
    assert.equal(await loop.apply(entry(2)), OURS);
    assert.match(loop.seen.warnings.join(), /form a loop/);
  });

  test('goes through resolvconf or netconfig where one is installed, but never in an initrd', async () => {
    const calls = async (seeds: Record<string, Seed>, options = {}) => {
      const { apply, seen, text } = setUp('', seeds, options);
      await apply(entry(2));
      await apply(entry(2));
      return [...seen.calls, text(ETC)];
    };
    assert.deepEqual(await calls({ '/sbin/resolvconf': '' }), [
      `resolvconf -a NetworkManager ${HEADER}${OURS.trim()}`,
      undefined,
    ]);
    assert.deepEqual(await calls({ '/sbin/netconfig': '' }), [
      "netconfig modify --service NetworkManager INTERFACE='NetworkManager'\nDNSSEARCH=''\nDNSSERVERS='198.51.100.2'",
      undefined,
    ]);
    assert.deepEqual(await calls({ '/sbin/resolvconf': { link: 'resolvectl' }, '/sbin/resolvectl': '' }), [OURS]);
    assert.deepEqual(await calls({ '/sbin/resolvconf': '', '/run/systemd/resolve/x': '' }, INITRD), [OURS]);
  });
});

describe('split DNS', () => {
  const routes = (...entries: DnsEntry[]) =>
    routeQueries(ranked(...entries)).map(({ source, domains, rest }) => [source.name, ...domains, rest].join(' '));

  test('other domains go to devices with a default route, else to those that may have one', () => {
    assert.deepEqual(routes(entry(2), entry(3, { hasDefaultRoute: true })), ['eth3 shared', 'eth2 none']);
    assert.deepEqual(routes(entry(2), entry(3, { neverDefault: true })), ['eth2 shared', 'eth3 none']);
    assert.deepEqual(routes(entry(2, { hasDefaultRoute: true }), entry(3, { priority: 5, searchDomains: ['~.'] })), [
      'eth3 exclusive',
      'eth2 none',
    ]);
  });

  test('a domain goes to the best priority, and only a negative one takes subdomains too', () => {
    const weak = entry(3, { searchDomains: ['a.example', 'sub.a.example'], hasDefaultRoute: true });
    const strong = (priority: number) => entry(2, { priority, searchDomains: ['~A.example'] });
    assert.deepEqual(routes(weak, strong(100)), ['eth3 a.example sub.a.example shared', 'eth2 ~A.example none']);
    assert.deepEqual(routes(weak, strong(5)), ['eth2 ~A.example none', 'eth3 sub.a.example shared']);
    assert.deepEqual(routes(weak, strong(-5)), ['eth2 ~A.example none', 'eth3 shared']);
    assert.deepEqual(routes(weak, entry(2, { priority: -5, hasDefaultRoute: true })), ['eth2 exclusive', 'eth3 none']);
  });

  test('reverse zones cover a subnet in whole labels', () => {
    assert.deepEqual(reverseZones({ address: '198.19.1.1', length: 15 }), [
      '18.198.in-addr.arpa',
      '19.198.in-addr.arpa',
    ]);
    assert.deepEqual(reverseZones({ address: '2001:db8::1', length: 32 }), ['8.b.d.0.1.0.0.2.ip6.arpa']);
  });

  test("dnsmasq's servers are bound to their device", () => {
    const sources = ranked(
      entry(2, { hasDefaultRoute: true, nameServers: ['dns+udp://198.51.100.2:5353', 'fe80::1', '127.0.0.2'] }),
      entry(3, { searchDomains: ['~a.example'], networks: [{ address: '203.0.113.9', length: 24 }] }),
    );
    assert.deepEqual(formatServersFile(sources, undefined).trim().split('\n'), [
      'server=198.51.100.2#5353@eth2',
      'server=fe80::1%eth2',
      'server=127.0.0.2',
      'server=/a.example/198.51.100.3@eth3',
      'server=/113.0.203.in-addr.arpa/198.51.100.3@eth3',
    ]);
  });

  test('systemd-resolved gets both families of a link at once, and TLS where every server wants it', () => {
    const links = planLinks(
      ranked(
        entry(2, { nameServers: ['dns+tls://198.51.100.2#ns.example', '127.0.0.53'], mdns: 1, priority: -1 }),
        entry(2, { family: 6, nameServers: ['dns+tls://[2001:db8::1]:8853'], priority: -1 }),
        entry(3),
      ),
    );
    const dns = ['198.51.100.2#ns.example', '[2001:db8::1]:8853'];
    assert.deepEqual(
      [...links],
      [
        [
          2,
          {
            domain: ['~.'],
            'default-route': ['yes'],
            mdns: ['resolve'],
            llmnr: [],
            dnsovertls: ['yes'],
            dnssec: [],
            dns,
          },
        ],
      ],
    );
  });
});

describe('local resolvers', () => {
  const STUB = 'nameserver 127.0.0.1\noptions edns0 trust-ad\n';
  const withDnsmasq = (seeds = {}) => setUp('[main]\ndns=dnsmasq', { '/sbin/dnsmasq': '', ...seeds });

  test('a link to its stub picks systemd-resolved, which hears only what changed', async () => {
    const { apply, seen, dns } = setUp('', {
      '/sbin/resolvectl': '',
      [ETC]: { link: '../run/systemd/resolve/stub-resolv.conf' },
    });
    assert.equal(await apply(entry(2, { options: ['_no-add-trust-ad'] })), 'nameserver 127.0.0.53\noptions edns0\n');
    await apply(entry(2, { searchDomains: ['a.example'] }));
    await apply();
    assert.deepEqual(
      seen.calls.map((call) => call.replace('resolvectl ', '')),
      ['default-route 2 yes', 'dns 2 198.51.100.2', 'domain 2 a.example', 'revert 2'],
    );
    assert.deepEqual([dns.facts.mode, dns.facts.rcManager], ['systemd-resolved', 'unmanaged']);
  });

  test('while dnsmasq cannot start, the servers are used directly and it is tried again', async () => {
    const { apply, seen, clock, text } = withDnsmasq();
    seen.exitCode = 2;
    assert.equal(await apply(entry(2)), 'nameserver 198.51.100.2\n');
    await clock.run(1000);
    assert.deepEqual([seen.calls.length, seen.warnings.length], [2, 1]);
    await clock.run(3_600_000);
    seen.exitCode = 0;
    await clock.run(120_000);
    assert.deepEqual([text(ETC), clock.nextDeadline], [STUB, Infinity]);
  });

  test('a dnsmasq that keeps dying is rested', async () => {
    const { apply, clock, text, end } = withDnsmasq();
    await apply(entry(2));
    end();
    await clock.run(100);
    assert.equal(text(ETC), STUB);
    end();
    await clock.run(59_000);
    assert.equal(text(ETC), 'nameserver 198.51.100.2\n');
    await clock.run(1000);
    assert.equal(text(ETC), STUB);
  });

  test('a stale pid file gets no other process signalled', async () => {
    const { apply, seen, dns } = withDnsmasq({ [PID]: '77\n', '/proc/77/cmdline': 'sshd\0' });
    await apply(entry(2));
    await apply(entry(3));
    await dns.stop();
    assert.deepEqual(seen.calls, ['dnsmasq', 'SIGHUP 101', 'SIGTERM 101']);
  });

  test("an earlier run's dnsmasq ends once it is no longer wanted", async () => {
    const { apply, seen } = setUp('', { [PID]: '77\n', '/proc/77/cmdline': `dnsmasq\0--pid-file=${PID}\0` });
    await apply(entry(2));
    assert.deepEqual(seen.calls, ['SIGTERM 77']);
  });
});
