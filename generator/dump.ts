import { printable } from '../src/base/text.ts';
import type { Generated } from './generate.ts';

const heading = (kind: string, name: string): string => `\n*** ${kind} '${printable(name)}' ***\n`;

/** What `--stdout` prints. */
export const dumpGenerated = ({ hostname, configuration, profiles }: Generated): string =>
  [
    hostname === undefined ? '' : heading('Hostname', hostname),
    ...configuration.map(({ name, text }) => `${heading('Configuration', name)}\n${text}\n`),
    ...profiles.map(({ name, text }) => `${heading('Connection', name)}\n${text.replace(/[^\n]+/g, printable)}`),
  ].join('');
