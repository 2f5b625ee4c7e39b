import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { matchesDevice } from '../../../src/profile/match.ts';
import { clean } from './fixtures.ts';

test('a format 1 Open Firmware profile, whose mac-address is wrong, fits its own card and no other', () => {
  const profile = clean(readFileSync('test/fixtures/format-1/open-firmware.nmconnection', 'utf8'));
  const fits = (mac) => matchesDevice(profile, { name: 'eth0', type: 'ethernet', mac, details: {} }, []).matches;
  assert.equal(profile.ethernet['mac-address'], '02:00:5e:10:00:00');
  assert.deepEqual([fits('02:00:5e:10:00:07'), fits('02:00:5e:10:00:00')], [true, false]);
});
