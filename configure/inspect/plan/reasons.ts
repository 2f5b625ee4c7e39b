import type { ProfileEntry } from '../../../src/engine/api.ts';
import { Device } from '../../../src/engine/device/device.ts';
import { incumbentOf } from '../../../src/engine/device/inherited.ts';
import { type Card, fits } from '../../../src/engine/device/matching.ts';
import { isVirtual, parentOf } from '../../../src/engine/links/index.ts';
import {
  isAutomatic,
  isGenerated,
  isMultiConnect,
  isPort,
  isWifi,
  namesDevice,
  priorityOf,
} from '../../../src/engine/profiles/predicates.ts';
import { matchesDevice } from '../../../src/profile/match.ts';
import { isOvsRowOnly } from '../../../src/profile/open-vswitch.ts';
import type { DryRun } from '../dry-run.ts';

// These functions only explain what the engine has decided.

export const entryOn = ({ winners, contenders }: DryRun, card: Card): ProfileEntry | undefined =>
  winners.get(card) ?? contenders.get(card);

const isIncumbent = ({ view }: DryRun, card: Card, { profile }: ProfileEntry): boolean =>
  card instanceof Device && incumbentOf(view, card) === profile.connection.uuid;

export function whyChosen(dryRun: DryRun, card: Card): string {
  const entry = entryOn(dryRun, card);
  if (!card.managed.managed) return `it is unmanaged: ${card.managed.reason}`;
  if (!entry) return 'no profile is for it';
  if (isIncumbent(dryRun, card, entry)) return 'it has this profile now, and the root file system is on the network';
  if (isWifi(entry.profile)) return 'it is the first choice, and a scan will show whether its network is in range';
  if (isAutomatic(entry)) return 'no profile fits it, and no-auto-default does not list it';
  const [source, s] = isGenerated(entry) ? ['the kernel arguments', ''] : ['the profile', 's'];
  if (namesDevice(entry.profile)) {
    const isShared = dryRun.contenders.has(card);
    return `${source} name${s} ${isShared ? 'a MAC address that several cards have, and carrier will decide' : 'it'}`;
  }
  if (isMultiConnect(entry.profile)) return `${source} ask${s} for every card that fits`;
  const condition = dryRun.contenders.has(card) ? 'if it turns out to be' : 'and it is';
  return `${source} name${s} no device, ${condition} the first with carrier`;
}

function whyOutranked(dryRun: DryRun, card: Card, entry: ProfileEntry, winner: ProfileEntry): string {
  const gets = `${card.link.name} gets '${winner.profile.connection.id}'`;
  if (isIncumbent(dryRun, card, winner)) return `${gets}, which it has now`;
  if (isWifi(winner.profile)) return `${gets} if that network is in range; this one comes later`;
  if (priorityOf(winner) > priorityOf(entry)) {
    return `${gets}, whose priority ${priorityOf(winner)} is above ${priorityOf(entry)}`;
  }
  if (namesDevice(winner.profile) && !namesDevice(entry.profile)) return `${gets}, which names it`;
  return `${gets}, which has the same priority but a later timestamp or a lower UUID`;
}

/** Explains why no device gets the profile. */
export function whyUnused(dryRun: DryRun, entry: ProfileEntry): string {
  const { catalog, context } = dryRun.view;
  const { profile } = entry;
  const { uuid, type, 'interface-name': name } = profile.connection;
  if (isOvsRowOnly(profile)) return 'it has no link of its own, and comes up with the interfaces of its bridge';
  if (type === 'vpn') return 'a VPN needs the daemon';
  if (!catalog.get(uuid)) return `${type} profiles like it are not supported`;
  if (!catalog.wanted.has(entry)) return 'its autoconnect is off';
  const namesake = dryRun.cards.find(({ link }) => link.name === name);
  const fitting = dryRun.cards.filter((card) => fits(entry, card, context.kernelArguments));
  const card = fitting.find(({ managed }) => managed.managed) ?? fitting[0] ?? namesake;
  const winner = card && entryOn(dryRun, card);
  const match = card && matchesDevice(profile, card.facts, context.kernelArguments);
  if (card && match && !match.matches) return `it does not fit ${card.link.name}: ${match.reason}`;
  if (card && !card.managed.managed) return `${card.link.name} is unmanaged: ${card.managed.reason}`;
  if (card && !card.settings.allows(profile)) return `allowed-connections does not let it onto ${card.link.name}`;
  if (card && winner) return whyOutranked(dryRun, card, entry, winner);
  if (!card && !isVirtual(profile)) return name ? `this machine has no ${name}` : 'it fits no device of this machine';
  if (isPort(profile)) return `its controller ${catalog.controllerName(profile)} would not come up`;
  return parentOf(profile) ? 'its parent is missing' : 'the configuration or its [match] rules its device out';
}
