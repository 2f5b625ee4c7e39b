import assert from 'node:assert/strict';
import { toUtf8 } from '../../../src/base/bytes.ts';
import { formatDiagnostic } from '../../../src/base/diagnostic.ts';
import { readProfile } from '../../../src/profile/read.ts';

export const UUID = '6f1c2a9e-7b1d-4f55-8a30-0c5d2e9b7a11';
export const MAC = '02:00:5e:10:00:07';

/** A profile of five lines, and then `lines`, in which `|` ends a line. */
export const keyfile = (lines = '', type = 'ethernet') =>
  `[connection]\nid=uplink\nuuid=${UUID}\ntype=${type}\ninterface-name=eth0\n${lines.replaceAll('|', '\n')}\n`;

export function read(content: string | Uint8Array, path = '/p/uplink.nmconnection') {
  const result = readProfile(typeof content === 'string' ? toUtf8(content) : content, path);
  return { ...result, messages: result.diagnostics.map(formatDiagnostic) };
}

/** The profile in a file that has no fault. */
export function clean(content: string | Uint8Array, path?: string) {
  const { profile, messages } = read(content, path);
  assert.deepEqual(messages, []);
  return profile;
}
