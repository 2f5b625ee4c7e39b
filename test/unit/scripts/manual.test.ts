import assert from 'node:assert/strict';
import { test } from 'node:test';
import { manualPage } from '../../../scripts/package/manual.ts';

test('a man page keeps text as text, and leaves hidden options out', () => {
  const options = {
    wait: { type: 'optional', short: 'w', choices: ['a', 'b'], describe: '.so \\x $&', defaultDescription: 'a' },
    secret: { type: 'flag', hidden: true, describe: 'Hidden' },
  } as const;
  const program = {
    name: 'other',
    describe: 'Does it',
    version: '1',
    options,
    examples: [['$0 -w', 'Waits']] as const,
  };
  const page = manualPage({ name: 'nm-x', section: 8, program, template: '@USAGE@\n', date: new Date(0) });
  assert.ok(
    page.includes('\\fB\\-w\\fR, \\fB\\-\\-wait\\fR[=\\fBa\\fR|\\fBb\\fR]\n\\&.so \\ex $&. Default: a.\n'),
    page,
  );
  assert.ok(page.includes('.SH EXAMPLES\n.TP\n\\fBnm\\-x \\-w\\fR\nWaits.\n'), page);
  assert.doesNotMatch(page, /secret|COMMANDS/);
});
