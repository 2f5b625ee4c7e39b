import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import type { Link } from '../../src/net/link.ts';
import type { Profile } from '../../src/profile/profile.ts';

type Sections = Readonly<Record<string, Readonly<Record<string, unknown>> | undefined>>;

export const linkWith = (fields: Partial<Link> = {}): Link => ({
  index: 2,
  name: 'eth0',
  hardware: 'ether',
  mac: '02:00:00:00:01:01',
  mtu: 1500,
  up: false,
  carrier: false,
  running: false,
  noArp: false,
  promiscuous: false,
  ...fields,
});

/** A profile for the link `name`, with a UUID that follows from the name. */
export function profileWith(name: string, type: string, sections: Sections = {}): Profile {
  const uuid = createHash('md5')
    .update(name)
    .digest('hex')
    .replace(/(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  return { ...sections, connection: { id: name, uuid, type, 'interface-name': name, ...sections.connection } };
}

/** Writes sections of plain values as they are, with no help from the product's own writer. */
export const keyfile = (sections: object): string =>
  Object.entries(sections)
    .flatMap(([name, values]) => [`[${name}]`, ...Object.entries(values).map(([key, value]) => `${key}=${value}`)])
    .map((line) => `${line}\n`)
    .join('');

/** The keyfile for the link `name`. Unless the sections say otherwise, it asks for no address. */
export function linkKeyfile(name: string, type: string, { connection, ...sections }: Sections = {}): string {
  const isBare = connection?.master !== undefined && connection['slave-type'] !== 'vrf';
  const ip = isBare ? {} : { ipv4: { method: 'disabled' }, ipv6: { method: 'disabled' } };
  return keyfile({ ...profileWith(name, type, { connection }), ...ip, ...sections });
}

export type LinkProfile = Parameters<typeof linkKeyfile>;

/** Sections for `linkKeyfile`. */
export const portOf = (master: string, type: string) => ({ connection: { master, 'slave-type': type } });
export const addressed = (address1: string, more = {}) => ({ ipv4: { method: 'manual', address1, ...more } });
export const LEASED = { ipv4: { method: 'auto' } };

/** The lines of `ip -oneline monitor` that tell of a loss: something deleted, or one of the `live` links not passing frames. */
export const disturbances = (events: string, live: readonly string[]): string[] =>
  events.split('\n').filter((line) => {
    const [, name = '', flags = ''] = /^\d+: ([^:@]+)\S*: <(.*?)>/.exec(line) ?? [];
    return /^Deleted (?!.* dev lo )/.test(line) || (live.includes(name) && !flags.includes('LOWER_UP'));
  });

/** Compares only the fields that `expected` has. */
export function assertFields(actual, expected: object, label = ''): void {
  const fields = Object.keys(expected).map((name) => [name, actual?.[name]]);
  assert.deepEqual({ [label]: Object.fromEntries(fields) }, { [label]: expected });
}
