/** What a run would change about a card's VFs and its DCB. */
import { featureCommands } from '../../../src/dcb/commands.ts';
import { fcoeModeOf, readRecord } from '../../../src/dcb/programs.ts';
import type { Card } from '../../../src/engine/device/matching.ts';
import type { Link } from '../../../src/net/link.ts';
import type { Profile } from '../../../src/profile/profile.ts';
import { rowsOf } from '../../../src/profile/schema/index.ts';
import { cardDifference, type Machine, sriovForCount, vfDifferences } from '../../../src/sriov/difference.ts';
import { cardDeviceOf } from '../../../src/sriov/sysfs.ts';

export type CardChange =
  | { readonly action: 'set-up' }
  | { readonly action: 'remove-vfs' | 'add-vfs'; readonly count: number }
  | { readonly action: 'set'; readonly property: string; readonly from: string | undefined; readonly to: string };

const set = (property: string, from: unknown, to: unknown): CardChange => ({
  action: 'set',
  property,
  from: from?.toString(),
  to: String(to),
});

async function sriovChanges(machine: Machine, card: Card, link: Link, profile?: Profile): Promise<CardChange[]> {
  const { vfCount } = card.settings;
  const device = profile?.sriov || vfCount !== undefined ? cardDeviceOf(machine.files, link.name) : undefined;
  const sriov = device && (profile?.sriov ?? sriovForCount(machine.files, device, vfCount));
  if (!device || !card.managed.managed) return [];
  const changes: CardChange[] = !profile && vfCount && !link.up ? [{ action: 'set-up' }] : [];
  if (!sriov) return changes;
  const { count, autoprobes, eswitch, removesVfs } = await cardDifference(machine, device, sriov);
  const areNew = removesVfs || device.vfCount === 0;
  if (removesVfs) changes.push({ action: 'remove-vfs', count: device.vfCount });
  for (const { property, from, to } of eswitch) {
    const nameOf = (value?: number): string | undefined =>
      Object.entries(rowsOf('sriov')[property]?.names ?? {}).find(([, number]) => number === value)?.[0];
    changes.push(set(`sriov.${property}`, nameOf(from), nameOf(to)));
  }
  if (autoprobes !== device.autoprobes) changes.push(set('sriov.autoprobe-drivers', device.autoprobes, autoprobes));
  if (areNew && count > 0) changes.push({ action: 'add-vfs', count });
  for (const { index, attribute, from, settings } of await vfDifferences(machine, link, device, sriov, areNew))
    changes.push(set(`sriov.vf.${index}.${attribute}`, from, settings[attribute]));
  return changes;
}

/** lldpad is not asked. The comparison is with what the last run gave it. */
function dcbChanges({ files }: Machine, link: Link, { dcb }: Profile): CardChange[] {
  if (!dcb) return [];
  const { commands = '', fcoeMode } = readRecord(files, link) ?? {};
  const earlier = commands.split(' ');
  const changes = featureCommands(dcb).flatMap((words, at) =>
    String(words) === earlier[at] ? [] : set(`dcb.${words[0]}`, undefined, words.slice(1).join(' ')),
  );
  const mode = fcoeModeOf(dcb);
  return mode === fcoeMode ? changes : [...changes, set('dcb.app-fcoe-mode', fcoeMode, mode ?? 'none')];
}

export async function cardChanges(machine: Machine, card: Card, profile?: Profile): Promise<CardChange[]> {
  // The card may be about to get another name.
  const link = machine.kernel.links.get(card.link.index) ?? card.link;
  return [
    ...(await sriovChanges(machine, card, link, profile)),
    ...(profile ? dcbChanges(machine, link, profile) : []),
  ];
}
