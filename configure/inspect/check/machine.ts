import type { Kernel } from '../../../src/base/platform.ts';
import { nearest } from '../../../src/base/text.ts';
import { deviceTypeOf } from '../../../src/engine/links/index.ts';
import type { DeviceFacts } from '../../../src/net/link.ts';
import { type Mac, sameMac } from '../../../src/net/mac.ts';
import { readDeviceState } from '../../../src/state/device-state.ts';
import { firstFew } from '../output.ts';
import type { Setup } from '../setup.ts';

export const hasMac = ({ mac }: DeviceFacts, wanted: Mac): boolean => mac !== undefined && sameMac(mac, wanted);

/** The machine's devices, under the names that `ifname=` would give them. */
export function presentDevices(kernel: Kernel, { files, hints }: Setup): DeviceFacts[] {
  return Array.from(kernel.links.values(), (link) => {
    const details = kernel.details(link);
    const mac = link.permanentMac ?? readDeviceState(files, link.index).fakePermanentMac ?? link.mac;
    const facts = { name: link.name, type: deviceTypeOf(link, () => details), mac, details };
    const isCard = link.kind === undefined || link.kind === 'veth';
    const rename = isCard ? hints.renames.find((wanted) => hasMac(facts, wanted.mac)) : undefined;
    return { ...facts, name: rename?.name ?? link.name };
  });
}

const LISTED = 6;

function advice(wanted: string, candidates: readonly string[], describe: (candidate: string) => string): string {
  const meant = nearest(wanted, candidates);
  if (meant !== undefined) return `did you mean ${describe(meant)}?`;
  if (candidates.length === 0) return "it has no network card at all: load the card's driver";
  return `it has ${firstFew(candidates.map(describe), LISTED).join(', ')}`;
}

/** Follows "this machine has no …". */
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
