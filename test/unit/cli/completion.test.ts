import assert from 'node:assert/strict';
import { test } from 'node:test';
import { completions } from '../../../src/cli/io/yargs-help.ts';

const program = {
  name: 'tool',
  describe: 'Does a job',
  version: '1',
  options: {
    debug: { type: 'flag', short: 'd', describe: 'Log more' },
    wait: { type: 'text', choices: ['auto', 'all', 'none'], describe: 'What to wait for' },
    secret: { type: 'flag', hidden: true, describe: '' },
  },
  commands: { check: { describe: 'Checks' }, show: { describe: 'Shows' } },
} as const;

const BUILT_IN = '--help --version --completion';

for (const [line, expected] of [
  ['', 'check show'],
  ['-d ', 'check show'],
  ['--', `${BUILT_IN} --debug --wait`],
  ['check --w', `${BUILT_IN} --debug --wait`],
  ['check ', `${BUILT_IN} --debug --wait`],
  ['-d check --', `${BUILT_IN} --wait`],
  ['check --wait ', 'auto all none'],
  ['--wait a', 'auto all'],
  ['check /etc/', ''],
]) {
  test(`completes 'tool ${line}'`, async () => {
    Object.assign(process.env, { SHELL: '/bin/bash', ZSH_NAME: '' });
    assert.equal((await completions(program, `tool ${line}`.split(' '))).replaceAll('\n', ' '), expected);
  });
}

test('gives zsh a description with each word', async () => {
  process.env.SHELL = '/bin/zsh';
  assert.equal(await completions(program, ['tool', '']), 'check:Checks\nshow:Shows');
  assert.doesNotMatch(await completions(program, ['tool', '--debug', '--']), /debug/);
});
