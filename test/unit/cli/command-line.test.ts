import assert from 'node:assert/strict';
import { test } from 'node:test';
import { UsageError } from '../../../src/base/errors.ts';
import { parseCommandLine } from '../../../src/cli/command-line.ts';

const program = {
  name: 'tool',
  describe: 'Does a job',
  version: '1.2.3',
  options: {
    'no-daemon': { type: 'flag', short: 'n', describe: 'Stay in the foreground' },
    config: { type: 'text', short: 'c', describe: 'A file' },
    wait: { type: 'text', choices: ['auto', 'all'], describe: 'What to wait for' },
    timeout: { type: 'number', short: 't', describe: 'Seconds' },
    tag: { type: 'list', describe: 'Tags' },
    cmdline: { type: 'optional', describe: 'Arguments' },
  },
  commands: {
    check: { describe: 'Checks files', positionals: [{ name: 'files', describe: 'Profiles', many: true }] },
    show: { describe: 'Shows one', positionals: [{ name: 'device', describe: 'a name', required: true }] },
  },
} as const;

const parse = (...args) => parseCommandLine(program, args);

async function printed(t, ...args) {
  const log = t.mock.method(console, 'log', () => {});
  assert.equal(await parse(...args), undefined);
  log.mock.restore();
  return log.mock.calls.map((call) => call.arguments.join(' ')).join('\n');
}

test('options, a command and positionals come back typed', async () => {
  assert.deepEqual(await parse(), { command: undefined, options: {}, positionals: [] });
  assert.deepEqual(
    await parse('-n', 'check', '-c', '1', '-c', '007', '-t2.5', '--tag=a', '--tag', 'b', '5', '--', '-x'),
    {
      command: 'check',
      options: { 'no-daemon': true, config: '007', timeout: 2.5, tag: ['a', 'b'] },
      positionals: ['5', '-x'],
    },
  );
});

test('an optional value may be absent, empty or quoted, and never swallows a command', async () => {
  assert.equal((await parse('--cmdline')).options.cmdline, true);
  assert.equal((await parse('--cmdline=')).options.cmdline, '');
  assert.equal((await parse('--cmdline', 'ip=dhcp')).options.cmdline, 'ip=dhcp');
  assert.equal((await parse('--cmdline="a" "b"')).options.cmdline, '"a" "b"');
  assert.deepEqual(await parse('--cmdline', 'check'), {
    command: 'check',
    options: { cmdline: true },
    positionals: [],
  });
});

test('wrong usage shows the help and names the fix', async (t) => {
  const error = t.mock.method(console, 'error', () => {});
  for (const [args, message] of [
    [['--confg=x'], /unknown option --confg; did you mean --config\?/],
    [['--constructor'], /unknown option --constructor/],
    [['-z'], /unknown option -z/],
    [['chek'], /unknown command 'chek'; did you mean check\?/],
    [['--config'], /--config needs a value/],
    [['--wait=some'], /use one of auto, all/],
    [['-t', 'soon'], /give a number/],
    [['show'], /missing device/],
    [['show', 'a', 'b'], /unexpected argument 'b'/],
  ]) {
    await assert.rejects(parse(...args), (thrown) => thrown instanceof UsageError && message.test(thrown.message));
    assert.match(error.mock.calls.at(-1).arguments[0], /--no-daemon/);
  }
});

test('help, version and completion come from the same table', async (t) => {
  assert.match(await printed(t, '-h'), /Does a job.*tool check \[files\.\.\].*--no-daemon/s);
  assert.match(await printed(t, 'show', '--help'), /tool show <device>/);
  assert.equal(await printed(t, '--version'), '1.2.3');
  assert.match(await printed(t, '--completion'), /tool --get-yargs-completions/);
  assert.match(await printed(t, '--get-yargs-completions', 'tool', '--ti'), /--timeout/);
  assert.match(await printed(t, '--get-yargs-completions', 'tool', 'check', '--ti'), /--timeout/);
  assert.doesNotMatch(await printed(t, '--get-yargs-completions', 'tool', '--'), /^--.$/m);
  assert.match(await printed(t, '--completion'), /Installation: tool --completion/);
});
