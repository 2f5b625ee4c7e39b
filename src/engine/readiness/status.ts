import { nearest } from '../../base/text.ts';
import { type Duration, formatDuration, type Instant } from '../../base/time.ts';
import { deviceSettings } from '../../config/devices.ts';
import { matchesDevice, namedLink } from '../../profile/match.ts';
import type { ProfileEntry } from '../api.ts';
import { type ActiveConnection, type Device, plannedFacts } from '../device/device.ts';
import { fits } from '../device/matching.ts';
import { type Network, parentDevice } from '../device/network.ts';
import { picksNicByMac, wantsOneNicByMac } from '../device/shared-mac.ts';
import { isVirtual, lowerLinksOf, parentOf } from '../links/index.ts';
import { hardwareAddressOf, isGenerated, isMultiConnect, namesDevice } from '../profiles/predicates.ts';
import { failed, type Progress, waiting, waitingUnless } from '../progress.ts';
import { awaitsDevice, deviceTimeoutOf } from './requirements.ts';

/** How one profile fares on one link, or on the link that it lacks. */
export interface ProfileStatus {
  readonly name: string;
  readonly progress: Progress;
  readonly activation?: ActiveConnection;
  /** The link has no carrier, or is missing. */
  readonly isAbsent: boolean;
  /** When the wait for a link with no activation ends. */
  readonly deadline?: Instant;
}

/** All that one judgement of readiness looks at. */
export interface Survey {
  readonly now: Instant;
  readonly isRenaming: boolean;
  readonly network: Network;
  /** The key is the profile's UUID. */
  readonly activations: ReadonlyMap<string, readonly ActiveConnection[]>;
  /** The time from which missing devices are waited for. */
  readonly since: Instant;
  /** Why each profile was given up, by UUID. */
  readonly failures: ReadonlyMap<string, { readonly name: string; readonly problem: string }>;
}

const MAX_LISTED = 12;

const labelOf = ({ profile }: ProfileEntry): string =>
  profile.connection['interface-name'] ?? hardwareAddressOf(profile) ?? profile.connection.id;

export function statusOf(activation: ActiveConnection): ProfileStatus {
  const { name, requiredProgress: progress, device } = activation;
  return { name, progress, activation, isAbsent: !device?.link.carrier };
}

/** The status of a link that is missing or has no carrier, and that is waited for until `deadline`. */
function absent(name: string, now: Instant, deadline: Instant, problem: () => string): ProfileStatus {
  return { name, progress: waitingUnless(now >= deadline, problem), isAbsent: true, deadline };
}

function listCards({ devices }: Network, wanted: string | undefined, withMacs: boolean): string {
  const cards = [...devices.values()].filter(({ link }) => link.hardware !== 'loopback');
  if (cards.length === 0) return 'this machine shows no network card, so its driver or firmware may be missing';
  const names = cards.map(({ link }) => link.name);
  const labels = withMacs ? cards.map(({ link, facts }) => `${link.name} (${facts.mac})`) : names;
  const listed = `this machine has ${labels.slice(0, MAX_LISTED).join(', ')}${labels.length > MAX_LISTED ? ' and more' : ''}`;
  const guess = wanted === undefined ? undefined : nearest(wanted, names);
  return guess === undefined
    ? `${listed}, so check the ${withMacs ? 'address' : 'name'} and the card's driver`
    : `did you mean ${guess}? ${listed[0]?.toUpperCase()}${listed.slice(1)}`;
}

function explainAbsence(network: Network, entry: ProfileEntry, waited: Duration): string {
  const { profile } = entry;
  const after = `after ${formatDuration(waited)}`;
  const port = lowerLinksOf(profile).find((name) => !network.deviceNamed(name));
  if (port) return `cannot be created, as its port ${port} is missing ${after}; ${listCards(network, port, false)}`;
  const parent = parentOf(profile);
  if (parent) {
    const known = network.catalog.parentOf(profile);
    const name = known ? labelOf(known) : 'mac' in parent ? parent.mac : parent.reference;
    return `cannot be created, as its parent ${name} is missing ${after}; ${listCards(network, name, 'mac' in parent)}`;
  }
  const name = namedLink(profile);
  const namesake = network.deviceNamed(name ?? '');
  const match = namesake && matchesDevice(profile, namesake.facts, network.context.kernelArguments);
  if (match && !match.matches)
    return `does not fit the profile '${profile.connection.id}': ${match.reason}; correct the profile`;
  const what = namesDevice(profile) ? 'no such device has appeared' : 'no wired card has appeared';
  return `${what} ${after}; ${listCards(network, name, hardwareAddressOf(profile) !== undefined)}`;
}

/** The links that the profile could be on. */
export function devicesFor(network: Network, entry: ProfileEntry): Device[] {
  const name = namedLink(entry.profile);
  const devices = name === undefined ? [...network.devices.values()] : [network.deviceNamed(name) ?? []].flat();
  if (name !== undefined && isVirtual(entry.profile)) return devices;
  const { kernelArguments } = network.context;
  // A card that has become our port no longer fits a profile that names no device, but it still counts as taken.
  return devices.filter((device) =>
    device.current
      ? device.current.uuid === entry.profile.connection.uuid ||
        matchesDevice(entry.profile, device.facts, kernelArguments).matches
      : fits(entry, device, kernelArguments),
  );
}

function missing({ network, since, now }: Survey, entry: ProfileEntry): ProfileStatus {
  const { context } = network;
  const name = labelOf(entry);
  const usual = deviceSettings(context.config, plannedFacts(name, entry.profile.connection.type)).carrierWaitTimeout;
  const explain = (): string => explainAbsence(network, entry, context.platform.clock.now() - since);
  return absent(name, now, since + (deviceTimeoutOf(entry) ?? usual), explain);
}

/** The status of a link that fits the profile but has no activation. It is undefined if the link does not count. */
function idle(survey: Survey, entry: ProfileEntry, device: Device, sharesMac: boolean): ProfileStatus | undefined {
  const { context } = survey.network;
  const { managed, link, settings, seenAt } = device;
  const { name } = link;
  const deadline = seenAt + settings.carrierWaitTimeout;
  if (managed.by === 'udev-pending') {
    const problem = (): string => 'udev has not finished with it; see whether a udev rule hangs';
    return absent(name, survey.now, deadline, problem);
  }
  const excuse = !managed.managed
    ? `is unmanaged: ${managed.reason}`
    : !settings.allows(entry.profile) && 'allowed-connections rules its profile out';
  if (excuse) {
    const isMeant = isGenerated(entry) && context.behavior.reportsUnmanagedDevices;
    return isMeant
      ? { name, progress: failed(() => `${excuse}; lift that, or name another device`), isAbsent: true }
      : undefined;
  }
  const awaitsCarrier = sharesMac || !namesDevice(entry.profile);
  if (!awaitsCarrier || link.carrier || device.external || !device.autoconnect) return undefined;
  const problem = (): string =>
    `has no carrier after ${formatDuration(context.platform.clock.now() - seenAt)}; check the cable and the switch port`;
  return absent(name, survey.now, deadline, problem);
}

/** The list is empty if the profile does not count: another has won its device, or it is for a device that is not here. */
export function statusesOf(survey: Survey, entry: ProfileEntry): ProfileStatus[] {
  const { network } = survey;
  const { profile } = entry;
  const { uuid } = profile.connection;
  const own = (survey.activations.get(uuid) ?? []).map(statusOf);
  if (own.length > 0 && (!isMultiConnect(profile) || wantsOneNicByMac(entry))) return own;
  if (survey.isRenaming)
    return [{ name: labelOf(entry), progress: waiting(() => 'waits for ifname= renames'), isAbsent: true }];

  const devices = devicesFor(network, entry);
  const sharesMac = devices.length > 1 && picksNicByMac(profile);
  const free = devices
    .filter(({ current }) => !current)
    .flatMap((device) => idle(survey, entry, device, sharesMac) ?? []);
  // udev may yet give the wanted name to a card that it has not finished with.
  const mayBeRenamed =
    devices.length === 0 && [...network.devices.values()].some(({ managed }) => managed.by === 'udev-pending');
  if (own.length + free.length > 0) return [...own, ...free];
  const failure = survey.failures.get(uuid);
  if (failure && !network.deviceNamed(failure.name)?.current) {
    return [{ name: failure.name, progress: failed(() => failure.problem), isAbsent: false }];
  }
  if (devices.length > 0) return [];
  if (isVirtual(profile) && (!parentOf(profile) || parentDevice(network, profile))) return [];
  if (awaitsDevice(entry)) return [missing(survey, entry)];
  const late = mayBeRenamed ? missing(survey, entry) : undefined;
  return late?.progress.state === 'waiting' ? [late] : [];
}

/** Explains a port whose controller has not come up, provided that the port's own link is available. */
export function orphanStatus({ network, activations }: Survey, entry: ProfileEntry): ProfileStatus[] {
  const { profile } = entry;
  const isFree = isVirtual(profile) || devicesFor(network, entry).some((card) => card.managed.managed && !card.current);
  if (!isFree || activations.has(profile.connection.uuid)) return [];
  const cause = network.catalog.controllerOf(profile)
    ? 'which could not be made'
    : `which is no ${profile.connection['port-type']} here and has no profile; check connection.master in '${profile.connection.id}'`;
  const problem = `is a port of ${network.catalog.controllerName(profile)}, ${cause}`;
  return [{ name: labelOf(entry), progress: failed(() => problem), isAbsent: false }];
}
