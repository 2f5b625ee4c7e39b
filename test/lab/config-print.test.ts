import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { seededRandom } from '../support/fake-clock.ts';
import { CONCURRENT, type Lab, labTest, RUNNER } from '../support/lab.ts';

const MAIN = '/etc/NetworkManager/NetworkManager.conf';
const ETC = '/etc/NetworkManager/conf.d';
const RUN = '/run/NetworkManager/conf.d';
const LIB = '/run/lab/vendor.d';
const INTERN = '/var/lib/NetworkManager/NetworkManager-intern.conf';

type Tree = Record<string, string>;

/** Sections in order, each with its sorted keys. Each program has its own way to show its built-in defaults. */
function contentOf(printed: string): string[][] {
  const lines = printed.split('\n').filter((line) => !/^(#.*|configure-and-quit=no|)$/.test(line));
  const sections = lines.join('\n').split(/\n(?=\[)/);
  return sections
    .filter((section) => section !== '[device]')
    .map((section) => section.split('\n'))
    .map(([header, ...keys]) => [header, ...keys.sort()]);
}

async function compare(lab: Lab, tree: Tree, flags: string[] = [], env = {}): Promise<string[][]> {
  for (const [path, text] of Object.entries(tree)) lab.files.write(path, text);
  const args = ['--print-config', `--system-config-dir=${LIB}`, ...flags];
  const [ours, theirs] = await Promise.all(
    [RUNNER, 'NetworkManager'].map(async (program) => contentOf(await lab.must([program, ...args], { env }))),
  );
  assert.deepEqual(ours, theirs);
  for (const path of Object.keys(tree)) lab.files.remove(path);
  return ours;
}

const LAYERS: Tree = {
  [`${LIB}/10-vendor.conf`]:
    '[main]\nplugins=keyfile\ndns=dnsmasq\nno-auto-default=eth1;eth2\n[logging]\ndomains=IP4,IP6\n',
  [`${LIB}/20-site.conf`]: '[main]\nhostname-mode=none\n',
  [`${LIB}/30-boot.conf`]: '[connectivity]\ninterval=1\n',
  [`${RUN}/20-site.conf`]: '[main]\nhostname-mode=dhcp\n[keyfile]\npath=/srv/run\n',
  [`${RUN}/30-boot.conf`]: '[connectivity]\nresponse=\\sup\\n\n[connection-a]\nipv4.route-metric=1\n',
  [MAIN]: '[main]\ndns=none\nplugins+=ifupdown,keyfile\nno-auto-default-=eth1\n[connection]\nipv6.ip6-privacy=2\n',
  [`${ETC}/20-site.conf`]:
    '[logging]\ndomains-=IP4\ndomains+=DNS\n[connection-b]\nstop-match=yes\n[connection-c]\nipv4.dad-timeout=0\n',
  [`${ETC}/9-late.conf`]:
    '[connection-a]\nmatch-device+=interface-name:a\\,b, type:bond\n[device]\nmanaged=1\n[device2]\nmanaged=0\n',
  [`${ETC}/notes.txt`]: '[main]\ndns=default\n',
};

const SWITCHES = [
  ...['true', 'no', '0', 'env:a', 'env:b', 'except:env:a', 'except:env:b', 'env:b,nm-version-min:1.2'],
  ...['except:env:a,nm-version-min:1.2', 'nm-version:1', 'nm-version:1.0', 'nm-version-max:1.2', 'nm-version-max:2'],
  ...['nm-version-min:1.2.6', 'nm-version-min:2', 'except:nm-version:0', 'env:initrd', 'except:env:initrd', 'maybe'],
];

const RUN_TIME_CHANGES: Tree = {
  [MAIN]: '[connectivity]\nenabled=true\ninterval=5\nresponse=edited\nuri=http://198.51.100.1/\n[.intern.mine]\na=1\n',
  [INTERN]: `[connectivity]
.was.enabled=true
.set.enabled=false
.was.interval=5
.was.response=older
.set.response=void
[logging]
.set.level=TRACE
[.intern.global-dns]
searches=example.org
[.intern.global-dns-domain-*]
servers=198.51.100.53
`,
};

function randomTree(seed: number): Tree {
  const random = seededRandom(seed);
  const pick = <T>(items: readonly T[]): T => items[Math.floor(random.fraction() * items.length)];
  const some = <T>(items: readonly T[]): T[] => items.filter(() => random.fraction() < 0.5);
  const list = (key: string, items: string[]) => `${key}${pick(['', '+', '+', '-'])}=${some(items).join(',')}`;
  const devices = (key: string) =>
    list(key, ['eth0', 'interface-name:en*', 'except:type:bond', 'mac:02:00:00:00:00:01']);
  // Never empty: in Debian's release, an empty section does not take its place in the order.
  const rule = (name: string, key: string) => [
    `[${name}]`,
    `${key}=${pick([0, 1])}`,
    ...some([devices('match-device')]),
  ];
  const file = (): string =>
    some([
      ['[.config]', `enable=${pick(['yes', 'no', 'env:a', 'except:env:b'])}`],
      ['[main]', ...some([`dns=${pick(['none', 'default'])}`, devices('no-auto-default'), devices('ignore-carrier')])],
      ['[keyfile]', devices('unmanaged-devices')],
      ['[logging]', list('domains', ['IP4', 'DNS', 'DHCP4:TRACE'])],
      rule(pick(['connection', 'connection-a']), 'ipv4.route-metric'),
      rule(pick(['connection-b', 'connection2']), 'ipv6.ip6-privacy'),
      rule(pick(['device-b', 'device']), 'managed'),
      rule(pick(['device-a', 'device-c']), 'ignore-carrier'),
    ])
      .flat()
      .join('\n');
  const snippets = [LIB, RUN, ETC].flatMap((folder) =>
    some(['a', 'B', '10', '9']).map((name) => `${folder}/${name}.conf`),
  );
  return Object.fromEntries([MAIN, ...snippets].map((path) => [path, `${file()}\n`]));
}

describe('--print-config agrees with NetworkManager', CONCURRENT, () => {
  const agrees = (name: string, body: (lab: Lab) => Promise<void>) =>
    labTest(name, body, { packages: ['network-manager'] });

  agrees('on layers, list edits, rules and flags', async (lab) => {
    const printed = await compare(lab, LAYERS);
    assert.deepEqual(printed[0], ['[main]', 'dns=none', 'no-auto-default=eth2', 'plugins=keyfile,ifupdown']);
    await compare(lab, LAYERS, [
      '--plugins=keyfile',
      '--connectivity-uri=http://198.51.100.1/',
      '--connectivity-interval=7',
    ]);
    await compare(lab, { ...LAYERS, '/run/lab/main': '[main]\ndns=default\n' }, [
      '--config=/run/lab/main',
      `--config-dir=${LIB}/none`,
    ]);
  });

  agrees('on what [.config] switches on', async (lab) => {
    const tree = Object.fromEntries(
      SWITCHES.map((text, at) => [`${ETC}/${at}.conf`, `[.config]\nenable=${text}\n[device-${at}]\nmanaged=1\n`]),
    );
    await compare(lab, tree);
    await compare(lab, tree, [], { NM_CONFIG_ENABLE_TAG: 'a' });
    await compare(lab, tree, ['--configure-and-quit=initrd'], { NM_CONFIG_ENABLE_TAG: 'initrd' });
  });

  agrees('on the internal file', async (lab) => {
    const printed = await compare(lab, RUN_TIME_CHANGES);
    assert.deepEqual(printed[1], ['[connectivity]', 'enabled=false', 'response=edited', 'uri=http://198.51.100.1/']);
    await compare(lab, { ...RUN_TIME_CHANGES, [`${ETC}/dns.conf`]: '[global-dns-domain-*]\nservers=203.0.113.53\n' });
    await compare(lab, RUN_TIME_CHANGES, ['--intern-config=/run/lab/none']);
  });

  agrees('on random trees', async (lab) => {
    for (let seed = 1; seed <= 10; seed++) await compare(lab, randomTree(seed), [], { NM_CONFIG_ENABLE_TAG: 'a' });
  });
});
