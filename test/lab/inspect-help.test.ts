import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { test } from 'node:test';
import { RUNNER as PROGRAM } from '../../configure/options.ts';
import { labTest, PROJECT, RUNNER } from '../support/lab.ts';

test('the reference names every command and flag', () => {
  const reference = readFileSync(`${PROJECT}/docs/commands.md`, 'utf8');
  const names = [...Object.keys(PROGRAM.commands), ...Object.keys(PROGRAM.options).map((name) => `--${name}`)];
  assert.deepEqual(
    names.filter((name) => !new RegExp(`[\` ]${name}[\` =[]`).test(reference)),
    [],
  );
});

labTest('bash completes commands, flags and their values with the printed script', async (lab) => {
  const script = `source <(nm-configure --completion)
    complete_line() {
      COMP_WORDS=(nm-configure "$@") COMP_CWORD=$#
      _nm-configure_yargs_completions
      echo "\${COMPREPLY[*]}"
    }
    complete_line st; complete_line check --j; complete_line plan --wait ''; complete_line check /etc/`;
  const env = { PATH: `${dirname(RUNNER)}:${process.env.PATH}`, SHELL: '/bin/bash' };
  assert.equal(await lab.must(['bash', '-c', script], { env }), 'status stop\n--json\nauto all\n\n');
  assert.match((await lab.configure(['check', '--help'])).stdout, /^nm-configure check \[files\.\.\].*--json/s);
});
