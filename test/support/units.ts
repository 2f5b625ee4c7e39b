import { readFileSync } from 'node:fs';
import { PROJECT } from './project.ts';

/** The start of a command line that has only the capabilities of one of our systemd units. */
export function confinedAs(unit: string): string {
  const [, names] = /^CapabilityBoundingSet=(.*)/m.exec(readFileSync(`${PROJECT}/packaging/systemd/${unit}`, 'utf8'));
  return `setpriv --bounding-set=-all,${names.toLowerCase().replaceAll('cap_', '+').replaceAll(' ', ',')}`;
}
