import { hasCode } from '../../base/errors.ts';
import { clonedMacForm } from '../../identity/addresses.ts';
import type { Link } from '../../net/link.ts';
import { type Mac, parseMac } from '../../net/mac.ts';
import type { Profile } from '../../profile/profile.ts';
import { type LinkContext, portsOf, refreshed } from './link-type.ts';

const AGGREGATES = /^(bond|team)$/;
const TAKES_PORT_MAC = /^(bond|team|bridge)$/;

/** The file lets a later run undo a cloned address, and keep a random one. */
const recordPath = (link: Link): string => `/run/NetworkManager/nm-configure-mac/${link.index}`;

/** `cause` is the profile's UUID and `cloned-mac-address`. The record counts only while the link has the cloned address. */
function readRecord({ platform }: LinkContext, link: Link): { original: Mac; cause: string } | undefined {
  const [first = '', assigned, cause = ''] = platform.files.readText(recordPath(link))?.split('\n') ?? [];
  const original = parseMac(first, [6]);
  return original && assigned && assigned === link.mac ? { original, cause } : undefined;
}

function clonedForm(profile: Profile): string | undefined {
  const form = clonedMacForm(profile) ?? profile.bridge?.['mac-address'];
  return form === 'preserve' ? undefined : form;
}

/** The address that the profile asks for, or a word such as `random` if it is yet to be made. */
export function desiredMac(profile: Profile, link: Link): string | undefined {
  const form = clonedForm(profile);
  return (form === 'permanent' ? link.permanentMac : parseMac(form ?? '', [6])) ?? form;
}

/** An address that is given when the link is created is not replaced by udev's MACAddressPolicy. */
export function initialMac({ profile, mac }: LinkContext, kind: string): Mac | undefined {
  const text = clonedForm(profile) ?? (TAKES_PORT_MAC.test(kind) ? mac : undefined);
  return text === undefined ? undefined : parseMac(text, [6]);
}

async function setMac({ platform: { kernel }, profile }: LinkContext, { index, up }: Link, mac: Mac): Promise<void> {
  // wpa_supplicant derives its keys from the address, and reads it anew only when the link has been down.
  if (!up || profile.connection.type !== 'wifi') {
    try {
      return await kernel.changeLink(index, { mac });
    } catch (error) {
      // Most cards take a new address only while they are down.
      if (!up || !hasCode(error, 'EBUSY')) throw error;
    }
  }
  await kernel.changeLink(index, { up: false });
  try {
    await kernel.changeLink(index, { mac });
  } finally {
    await kernel.changeLink(index, { up: true });
  }
}

/** Once a controller has ports it keeps its address: a lease may depend on it. */
export async function takePortMac(context: LinkContext, link: Link): Promise<void> {
  if (context.mac === undefined || !TAKES_PORT_MAC.test(link.kind ?? '')) return;
  if (link.hardware !== 'ether' || /^(?!permanent$)./.test(clonedForm(context.profile) ?? '')) return;
  const mac = parseMac(context.mac, [6]);
  if (mac && mac !== link.mac && portsOf(context, link).length === 0) await setMac(context, link, mac);
}

function isAggregated({ platform }: LinkContext, { controller }: Link): boolean {
  return controller !== undefined && AGGREGATES.test(platform.kernel.links.get(controller)?.kind ?? '');
}

export async function cloneMac(context: LinkContext, link: Link): Promise<void> {
  const { profile, identity, platform } = context;
  const form = desiredMac(profile, link);
  if (form === undefined || link.hardware !== 'ether' || !link.mac || isAggregated(context, link)) return;
  const cause = `${profile.connection.uuid} ${clonedForm(profile)}`;
  const record = readRecord(context, link);
  if (form === 'random' && record?.cause === cause) return;

  const original = record?.original ?? link.mac;
  const subject = { profile, link, permanentMac: original };
  const mac = parseMac(form, [6]) ?? identity.clonedMac(subject) ?? original;
  if (mac === link.mac) return;
  await setMac(context, link, mac);
  platform.files.replace(recordPath(link), `${original}\n${mac}\n${cause}\n`);
}

export async function restoreMac(context: LinkContext, link: Link): Promise<void> {
  const current = refreshed(context, link);
  const record = readRecord(context, current);
  if (record && context.platform.kernel.links.has(link.index)) await setMac(context, current, record.original);
  context.platform.files.remove(recordPath(link));
}
