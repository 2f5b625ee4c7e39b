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
