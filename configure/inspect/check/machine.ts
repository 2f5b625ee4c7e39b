import { nearest } from '../../../src/base/text.ts';
import type { DeviceFacts } from '../../../src/net/link.ts';
import { type Mac, sameMac } from '../../../src/net/mac.ts';
import { firstFew } from '../output.ts';

export const hasMac = ({ mac }: DeviceFacts, wanted: Mac): boolean => mac !== undefined && sameMac(mac, wanted);

const LISTED = 6;

function advice(wanted: string, candidates: readonly string[], describe: (candidate: string) => string): string {
  const meant = nearest(wanted, candidates);
  if (meant !== undefined) return `did you mean ${describe(meant)}?`;
  if (candidates.length === 0) return "it has no network card at all: load the card's driver";
  return `it has ${firstFew(candidates.map(describe), LISTED).join(', ')}`;
}

/** The result completes the sentence "this machine has no …". */
export const adviceForName = (wanted: string, names: readonly string[]): string =>
  advice(
    wanted,
    names.filter((name) => name !== 'lo'),
    String,
  );

export function adviceForMac(wanted: Mac, devices: readonly DeviceFacts[]): string {
  const names = new Map(
    devices.flatMap(({ mac, name }) => (mac && name !== 'lo' ? [[mac, name] as const] : [])).reverse(),
  );
  return advice(wanted, [...names.keys()].reverse(), (mac) => `${mac} (${names.get(mac)})`);
}
