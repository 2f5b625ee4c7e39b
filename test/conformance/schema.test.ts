import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { findProperty, findSetting } from '../../src/profile/schema/index.ts';
import { sample } from './samples.ts';

/** In the formatted manual, only the depth of a line tells a setting from a property. */
function documentedProperties() {
  const found = [];
  let setting: string;
  for (const line of readFileSync(sample('manuals/nm-settings-nmcli.5.txt'), 'utf8').split('\n')) {
    if (/^ {8}\S/.test(line)) setting = /^ {8}(\S+) setting$/.exec(line)?.[1];
    else if (setting && /^ {10}[a-z\d][\w-]*$/.test(line)) found.push([setting, line.trim()]);
  }
  return found;
}

test('the schema has every property of nm-settings-nmcli(5)', () => {
  const properties = documentedProperties();
  assert.ok(properties.length > 450, `only ${properties.length} properties were found in the manual`);
  const missing = properties.filter(([name, key]) => !findSetting(name) || !findProperty(findSetting(name), key));
  assert.deepEqual(missing, []);
});
