import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { toUtf8 } from '../../../src/base/bytes.ts';
import { UsageError } from '../../../src/base/errors.ts';
import {
  dropVoidChanges,
  recordNoAutoDefault,
  setConnectivityEnabled,
  setGlobalDns,
} from '../../../src/config/changes.ts';
import { deviceSettings } from '../../../src/config/devices.ts';
import { loadConfig } from '../../../src/config/load.ts';
import { printConfig } from '../../../src/config/print.ts';
import { readManagerState, writeManagerState } from '../../../src/config/state-files.ts';
import { MemoryFiles } from '../../support/memory-files.ts';
import { device, ETC, INTERN, LIB, load, MAIN, RUN } from './fixtures.ts';

const debugAdds = (word: string) => `[main]\ndebug+=${word}\n`;

describe('layers', () => {
  test('no files give the defaults, with nothing said or written', () => {
    const { config, diagnostics, files } = load({});
    assert.deepEqual([diagnostics, files.changes], [[], []]);
    assert.equal(config.main.configureAndQuit, 'no');
    assert.equal(config.keyfile.path, '/etc/NetworkManager/system-connections');
    assert.equal(config.connectivity.interval, 300_000);
  });

  test('are read as /usr/lib, /run, the main file, /etc, each folder by name', () => {
    const { value } = load({
      [`${ETC}/1.conf`]: debugAdds('etc1'),
      [`${ETC}/2.conf`]: debugAdds('etc2'),
      [`${ETC}/3.conf.bak`]: debugAdds('backup'),
      [MAIN]: debugAdds('main'),
      [`${RUN}/8.conf`]: debugAdds('run'),
      [`${LIB}/9.conf`]: debugAdds('lib'),
    });
    assert.equal(value('main', 'debug'), 'lib,run,main,etc1,etc2');
  });

  test('a name in a later folder hides the earlier file, even if it is disabled or /dev/null', () => {
    const { value, diagnostics } = load({
      [`${LIB}/a.conf`]: debugAdds('lib-a'),
      [`${RUN}/a.conf`]: debugAdds('run-a'),
      [`${RUN}/b.conf`]: debugAdds('run-b'),
      [`${ETC}/b.conf`]: { link: '/dev/null' },
      [`${LIB}/c.conf`]: debugAdds('lib-c'),
      [`${ETC}/c.conf`]: `[.config]\nenable=no\n${debugAdds('etc-c')}`,
    });
    assert.deepEqual([value('main', 'debug'), diagnostics], ['run-a', []]);
  });

  test('flags move the files and override their values', () => {
    const { config, value } = load(
      {
        [MAIN]: debugAdds('usual'),
        [`${LIB}/a.conf`]: debugAdds('lib'),
        '/x.conf': '[connectivity]\ninterval=5',
        '/d/a.conf': debugAdds('d'),
      },
      {
        config: '/x.conf',
        configDir: '/d/',
        systemConfigDir: '',
        connectivityInterval: 0,
        connectivityResponse: ' a\nb',
      },
    );
    assert.equal(value('main', 'debug'), 'd');
    assert.deepEqual([config.connectivity.interval, config.connectivity.response], [0, ' a\nb']);
  });

  test('+= and -= edit lists without repeating an item', () => {
    const { value, messages } = load({
      [MAIN]: '[main]\nplugins=a,b\ndebug=x\n[keyfile]\nunmanaged-devices=eth0;interface-name:a\\,b',
      [`${ETC}/a.conf`]:
        '[main]\nplugins += b,c\nplugins-=a\ndebug-=x\ndns+=none\n[keyfile]\nunmanaged-devices+=eth1;eth0',
      [`${ETC}/b.conf`]: '[keyfile]\nunmanaged-devices-=eth0',
    });
    assert.equal(value('main', 'plugins'), 'b,c');
    assert.equal(value('main', 'debug'), undefined);
    assert.equal(value('keyfile', 'unmanaged-devices'), 'interface-name:a\\,b,eth1');
    assert.equal(value('main', 'dns'), undefined);
    assert.match(messages.join('\n'), /^\S+a\.conf:5: main\.dns\+: \+= is only for lists.*$/);
  });

  for (const [enable, tag, enabled] of [
    ['True', '', true],
    ['off', '', false],
    ['', '', false],
    ['env:lab', 'lab', true],
    ['env:lab', 'other', false],
    ['env:', '', false],
    ['except:env:lab', '', true],
    ['except:env:lab,nm-version-min:1.2', 'lab', false],
    ['env:lab;nm-version:1.58', '', true],
    ['nm-version:1.58.1', '', false],
    ['nm-version-min:1.40', '', true],
    ['nm-version-min:1.40.0', '', false],
    ['nm-version-min:1.60', '', false],
    ['nm-version-max:1.58.4', '', true],
    ['nm-version-max:1.60.4', '', false],
    ['nm-version-max:2', '', true],
    ['nm-version:one', '', false],
  ] as const) {
    test(`enable=${enable} with the tag '${tag}' is ${enabled}`, () => {
      const { config } = load({ [`${ETC}/a.conf`]: `[.config]\nenable=${enable}\n[main]\ndns=none` }, { tag });
      assert.equal(config.main.dns === 'none', enabled);
      assert.equal(config.sections.has('.config'), false);
    });
  }

  test('the main file cannot be disabled', () => {
    assert.equal(load('[.config]\nenable=false\n[main]\ndns=none').config.main.dns, 'none');
  });

  test('the initrd mode brings its tag, whoever chose the mode', () => {
    const snippet = { [`${ETC}/a.conf`]: '[.config]\nenable=env:initrd\n[main]\ndns=none' };
    const tagged = (main: string, options: Parameters<typeof load>[1]) => {
      const { main: read } = load({ ...snippet, [MAIN]: `[main]\n${main}` }, options).config;
      return [read.configureAndQuit, read.dns === 'none'];
    };
    assert.deepEqual(tagged('', { configureAndQuit: 'initrd', tag: 'other' }), ['initrd', true]);
    assert.deepEqual(tagged('configure-and-quit=no', { defaultMode: 'initrd' }), ['initrd', true]);
    assert.deepEqual(tagged('configure-and-quit=initrd', { defaultMode: 'true' }), ['initrd', true]);
    assert.deepEqual(tagged('configure-and-quit=yes', { defaultMode: 'initrd' }), ['true', false]);
    assert.deepEqual(tagged('configure-and-quit=initrd', { configureAndQuit: 'true' }), ['true', false]);
  });

  test('a file as Windows saves it means the same', () => {
    const text = '[main]\ndns=none\n[keyfile]\nunmanaged-devices=eth1,eth2';
    const saved = `\ufeff${text.replaceAll('=', ' = ').replaceAll('\n', ' \r\n')} `;
    for (const content of [toUtf8(saved), new Uint8Array(Buffer.from(saved, 'utf16le'))]) {
      assert.equal(printConfig(load({ [MAIN]: content }).config), printConfig(load(text).config));
    }
  });
});

describe('mistakes', () => {
  test('unknown keys and bad values are warnings with their place and a fix', () => {
    const { messages, diagnostics, config } = load(
      '[main]\nrc-manger=file\nunmanaged-devices=eth0\ndns=bind\n[keyfiles]\npath=/x\n[connection]\nipv4.route-metrik=1\n[keyfile]\nunmanaged-devices=eth*',
    );
    assert.deepEqual(messages.slice(0, 5), [
      `${MAIN}:2: main.rc-manger: unknown key; did you mean rc-manager?`,
      `${MAIN}:3: main.unmanaged-devices: unknown key; it belongs in [keyfile]`,
      `${MAIN}:6: keyfiles.path: unknown key; did you mean the section [keyfile]?`,
      `${MAIN}:8: connection.ipv4.route-metrik: unknown key; did you mean ipv4.route-metric?`,
      `${MAIN}:4: main.dns: 'bind' is ignored; use one of default, dnsmasq, systemd-resolved, dnsconfd, none`,
    ]);
    assert.match(messages[5] ?? '', /:10: .*'eth\*' matches no device; write interface-name:PATTERN/);
    assert.ok(diagnostics.every(({ severity }) => severity === 'warning'));
    assert.equal(config.main.dns, undefined);
  });

  test('quotes and a comment after a value stay in it, with a warning', () => {
    const { value, messages } = load('[main]\nplugins=keyfile # ours\n[keyfile]\nunmanaged-devices="eth0"\n');
    assert.equal(value('keyfile', 'unmanaged-devices'), '"eth0"');
    assert.deepEqual(messages, [
      `${MAIN}:2: main.plugins: the comment counts as part of the value; put it on a line of its own`,
      `${MAIN}:4: keyfile.unmanaged-devices: the quotes count as part of the value; remove them`,
    ]);
  });

  test('a broken line, an unreadable file and a missing --config are errors that spare the rest', () => {
    const { diagnostics, config } = load(
      { [`${ETC}/a.conf`]: '[main]\nwhat\ndns=none', [`${ETC}/b.conf`]: { kind: 'directory' } },
      { config: '/nowhere.conf' },
    );
    assert.deepEqual(
      diagnostics.map(({ severity, file, line }) => [severity, file, line]),
      [
        ['error', '/nowhere.conf', undefined],
        ['error', `${ETC}/a.conf`, 2],
        ['error', `${ETC}/b.conf`, undefined],
      ],
    );
    assert.equal(config.main.dns, 'none');
  });

  test('global DNS domains without * are ignored, and so said', () => {
    const { config, messages } = load('[global-dns-domain-example.org]\nservers=198.51.100.53');
    assert.equal(config.globalDns, undefined);
    assert.match(messages.join(), /add \[global-dns-domain-\*\]/);
  });
});

describe('the internal file', () => {
  test('overrides and hides keys only while the user has not changed them', () => {
    const intern = '[main]\n.was.dns=none\n.set.dns=dnsmasq\n.was.debug=x\n.set.hostname-mode=dhcp\nplain=1';
    const held = load({ [MAIN]: '[main]\ndns=none\ndebug=x', [INTERN]: intern });
    assert.deepEqual([...(held.config.sections.get('main')?.keys() ?? [])], ['dns', 'hostname-mode']);
    assert.deepEqual([held.config.main.dns, held.config.main.hostnameMode], ['dnsmasq', 'dhcp']);
    const edited = load({ [MAIN]: '[main]\ndns=default\ndebug=y\nhostname-mode=none', [INTERN]: intern });
    assert.deepEqual(
      ['dns', 'debug', 'hostname-mode'].map((key) => edited.value('main', key)),
      ['default', 'y', 'none'],
    );
  });

  test('replaces a whole section while the recorded one matches', () => {
    const intern = '[logging]\n.was=1#+level:+INFO#+domains:+DNS+:OFF#\nbackend=syslog';
    const same = load({ [MAIN]: '[logging]\nlevel=INFO\ndomains=DNS:OFF', [INTERN]: intern });
    assert.deepEqual(same.config.logging, { level: undefined, domains: undefined, backend: 'syslog', audit: false });
    assert.equal(load({ [MAIN]: '[logging]\nlevel=INFO', [INTERN]: intern }).config.logging.backend, 'journal');
  });

  test("its syntax counts for nothing in the user's files", () => {
    const { config } = load('[main]\n.set.dns=none\n[.intern.global-dns]\nsearches=example.org');
    assert.deepEqual([config.main.dns, config.globalDns], [undefined, undefined]);
  });

  test('a run-time change lasts until the user edits the key, and then for good', () => {
    const { files, config } = load('[connectivity]\nenabled=true');
    assert.equal(setConnectivityEnabled(files, config, false).connectivity.enabled, false);
    assert.equal(loadConfig(files).config.connectivity.enabled, false);
    files.put(MAIN, '[connectivity]\nenabled=yes');
    assert.equal(dropVoidChanges(files, loadConfig(files).config).connectivity.enabled, true);
    files.put(MAIN, '[connectivity]\nenabled=true');
    assert.equal(loadConfig(files).config.connectivity.enabled, true);
  });

  test('global DNS settings are stored, checked and removed', () => {
    const { files, config } = load('');
    const domains = [{ name: '*', servers: ['198.51.100.53', 'dns+tls://[2001:db8::53]#ns.example'], options: [] }];
    const settings = { searches: ['example.org'], options: ['rotate'], domains };
    const changed = setGlobalDns(files, config, settings);
    assert.deepEqual([changed.globalDns, loadConfig(files).config.globalDns], [settings, settings]);
    assert.throws(() => setGlobalDns(files, changed, { ...settings, searches: ['a\n[main]'] }), UsageError);
    assert.throws(() => setGlobalDns(files, load('[global-dns]').config, settings), /change them there/);
    setGlobalDns(files, changed, { searches: [], options: [], domains: [] });
    assert.equal(loadConfig(files).config.globalDns, undefined);
  });
});

describe('state files', () => {
  test('NetworkManager.state reads back, and damage counts as enabled', () => {
    const files = new MemoryFiles({ '/bad': 'NetworkingEnabled=false' });
    const state = { networkingEnabled: false, wirelessEnabled: true, wwanEnabled: false };
    writeManagerState(files, '/state', state);
    assert.deepEqual(readManagerState(files, '/state'), { state, diagnostics: [] });
    const damaged = readManagerState(files, '/bad');
    assert.deepEqual([damaged.state.networkingEnabled, damaged.diagnostics[0]?.severity], [true, 'warning']);
  });

  test("no-auto-default.state holds against an exception in the user's list", () => {
    const { files, config } = load('[main]\nno-auto-default=eth9,except:mac:02:00:00:00:00:0a');
    const once = recordNoAutoDefault(files, config, { name: 'eth0', permanentMac: '02:00:00:00:00:0a' });
    recordNoAutoDefault(files, once, { name: 'é*\\' });
    assert.equal(
      files.readText(config.source.noAutoDefaultFile),
      '02:00:00:00:00:0A\ninterface-name:=\\303\\251*\\\\\n',
    );
    const devices = [device('eth0', { mac: '02:00:00:00:00:0a' }), device('é*\\'), device('eth9'), device('éa\\')];
    const reread = loadConfig(files).config;
    assert.deepEqual(
      devices.map((facts) => deviceSettings(reread, facts).autoDefault),
      [false, false, false, true],
    );
  });
});

test('the printed configuration reads back as itself', () => {
  const { config } = load({
    [MAIN]: '[connection]\nipv4.route-metric=1\n[connection-a]\nipv4.route-metric=2\n[connection-b]\nstop-match=1',
    [`${ETC}/a.conf`]: '[connection-c]\nipv4.route-metric=3\n[device-a]\nmanaged=0\n[main]\ndns=none',
  });
  const body = (text: string) => text.slice(text.indexOf('\n'));
  const text = printConfig(config);
  assert.deepEqual(text.match(/(?<=^\[).*(?=\]$)/gm), [
    'main',
    'logging',
    'device-a',
    'connection',
    'connection-c',
    'connection-a',
    'connection-b',
  ]);
  assert.equal(body(printConfig(load(text).config)), body(text));
});
