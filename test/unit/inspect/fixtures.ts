import assert from 'node:assert/strict';
import { type InspectRequest, inspect } from '../../../configure/inspect/index.ts';
import type { Link } from '../../../src/net/link.ts';
import type { Kernel } from '../../../src/platform-api.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { keyfile, linkWith } from '../../support/link-fixtures.ts';
import { MemoryFiles, type Seed } from '../../support/memory-files.ts';

export const PROFILES = '/etc/NetworkManager/system-connections';
export const MAIN = '/etc/NetworkManager/NetworkManager.conf';

const LINKS = [
  linkWith({ index: 1, name: 'lo', hardware: 'loopback', mac: '00:00:00:00:00:00', up: true, carrier: true }),
  linkWith({ index: 2, name: 'eth0', mac: '02:00:00:00:01:01' }),
  linkWith({ index: 3, name: 'eth1', mac: '02:00:00:00:01:02' }),
];

/** It has no way to change anything, so a command that tried would throw. */
const readOnlyKernel = (links: readonly Link[]) =>
  ({
    links: new Map(links.map((link) => [link.index, link])),
    linkNamed: (name: string) => links.find((link) => link.name === name),
    details: () => ({ initialized: true, udev: {} }),
    addresses: () => [],
    routes: async () => [],
  }) as unknown as Kernel;

type Sections = Record<string, Record<string, unknown>>;

/** `[connection]` comes first, with `id`, `type` and `interface-name` on lines 2 to 4. */
export const profileText = (name: string, device: string | undefined, { connection, ...others }: Sections = {}) =>
  keyfile({
    connection: { id: name, type: 'ethernet', ...(device && { 'interface-name': device }), ...connection },
    ...others,
  });

export const stored = (name: string, device: string | undefined, sections?: Sections): Record<string, Seed> => ({
  [`${PROFILES}/${name}.nmconnection`]: { content: profileText(name, device, sections), mode: 0o600 },
});

export const manual = (address1: string, more = {}) => ({ ipv4: { method: 'manual', address1, ...more } });

export async function run(
  command: 'check' | 'plan' | 'status',
  seeds: Record<string, Seed> | MemoryFiles,
  request: Partial<InspectRequest> = {},
) {
  const files = seeds instanceof MemoryFiles ? seeds : new MemoryFiles(seeds);
  const ask = async (json: boolean) => {
    let text = '';
    const status = await inspect(command, {
      json,
      paths: [],
      wait: 'auto',
      configOptions: { defaultMode: 'true' },
      files,
      openKernel: async () => readOnlyKernel(LINKS),
      openHost: async () => ({ findProgram: () => undefined, run: () => assert.fail('a program was run') }),
      clock: new FakeClock(),
      write: (more) => {
        text += more;
      },
      ...request,
    });
    return { status, text };
  };
  const [plain, machine] = [await ask(false), await ask(true)];
  assert.equal(machine.status, plain.status);
  assert.deepEqual(files.changes, []);
  return {
    ...plain,
    lines: plain.text.replaceAll(`${PROFILES}/`, '').replaceAll('.nmconnection', '').trimEnd().split('\n'),
    jsonText: machine.text,
    json: JSON.parse(machine.text),
  };
}
