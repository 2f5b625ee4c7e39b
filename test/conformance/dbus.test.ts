import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { test } from 'node:test';
import { decodeSettings, finishProfile } from '../../src/daemon/dbus/settings/decode.ts';
import { encodeProfile } from '../../src/daemon/dbus/settings/encode.ts';
import { inherit } from '../../src/daemon/dbus/settings/inherit.ts';
import { readProfile } from '../../src/profile/read.ts';
import { writeProfile } from '../../src/profile/write.ts';
import { overTheWire } from '../unit/dbus/fixtures.ts';
import { sample } from './samples.ts';

const FOLDER = sample('conformance/keyfiles');

test('every sample profile is the same after a client has read it and sent it back', () => {
  for (const name of readdirSync(FOLDER)) {
    const { profile } = readProfile(readFileSync(`${FOLDER}/${name}`), `${FOLDER}/${name}`);
    const [settings] = overTheWire('a{sa{sv}}', encodeProfile(profile));
    const returned = finishProfile(inherit(decodeSettings(settings), profile), assert.fail);
    assert.equal(writeProfile(returned), writeProfile(profile), name);
  }
});
