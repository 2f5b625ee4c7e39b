import { type Duration, seconds } from '../../../src/base/time.ts';
import { withDefaults } from '../../../src/config/defaults.ts';
import { deviceSettings } from '../../../src/config/devices.ts';
import type { ProfileEntry } from '../../../src/engine/api.ts';
import {
  CARRIER_TIME_AFTER_MTU,
  dependsOnPorts,
  goesWithoutCarrier,
  NEGOTIATION_TIME,
} from '../../../src/engine/device/carrier.ts';
import { plannedFacts } from '../../../src/engine/device/device.ts';
import { type Card, fits } from '../../../src/engine/device/matching.ts';
import { wantsOneNicByMac } from '../../../src/engine/device/shared-mac.ts';
import { dhcpTimeout, LINK_LOCAL_TIMEOUT, mayFail, requiredTime, routerTimeout } from '../../../src/engine/ip/waits.ts';
import { usesLacp } from '../../../src/engine/links/bond-attributes.ts';
import { isVirtual, parentOf } from '../../../src/engine/links/index.ts';
import {
  asksForAddress,
  dials,
  hardwareAddressOf,
  isEnabled,
  isMultiConnect,
  isWifi,
  logsInOnWire,
} from '../../../src/engine/profiles/predicates.ts';
import { CARRIER_TIME_FACTOR, GRACE } from '../../../src/engine/readiness/grace.ts';
import { awaitsDevice, deviceTimeoutOf, requirementsOf } from '../../../src/engine/readiness/requirements.ts';
import { FAMILIES } from '../../../src/net/ip.ts';
import { DIAL_TIMEOUT } from '../../../src/ppp/options.ts';
import { type Profile, valueOf } from '../../../src/profile/profile.ts';
import { authTimeout } from '../../../src/supplicant/wired-log-in.ts';
import { startsNetwork } from '../../../src/wifi/matching.ts';
import type { DryRun } from '../dry-run.ts';
import type { Setup } from '../setup.ts';
import { type Learning, learningOf } from './changes.ts';
import type { PlannedLinks } from './links.ts';
import { entryOn } from './reasons.ts';

export interface Awaited {
  readonly for:
    | 'device'
    | 'parent'
    | 'udev'
    | 'carrier'
    | 'wifi-network'
    | 'log-in'
    | 'ppp-session'
    | 'ping'
    | Learning;
  /** It is undefined if there is no limit. */
  readonly timeoutMs: number | undefined;
}

export interface DeviceWait {
  readonly device: string;
  /** The steps follow each other. Within a step, any one answer is enough. */
  readonly steps: readonly (readonly Awaited[])[];
}

/** How long the other devices are waited for, once one is usable. */
export interface Grace {
  readonly timeoutMs: number;
  /** A device with no carrier gets this many times what the usable one took to get carrier, up to `timeoutMs`. */
  readonly carrierTimeFactor: number;
  /** The wait ends as soon as every root server has answered. */
  readonly endsWithRootServers: boolean;
}

export interface Wait {
  readonly need: 'required' | 'one-of' | 'optional';
  /** It is the controller's name if the devices are ports. */
  readonly controller: string | undefined;
  readonly devices: readonly DeviceWait[];
  readonly grace: Grace | undefined;
}

const awaited = (what: Awaited['for'], timeout: Duration): Awaited => ({
  for: what,
  timeoutMs: Number.isFinite(timeout) ? timeout : undefined,
});

function timeoutFor(what: Learning, profile: Profile): Duration {
  if (what === 'link-local4') return LINK_LOCAL_TIMEOUT;
  return what === 'router' || what === 'nat64'
    ? routerTimeout(profile)
    : dhcpTimeout(profile, what === 'dhcp4' ? 4 : 6);
}

/** A family that may fail is waited for during its required time, and after that only if no other is up. */
function addressSteps(profile: Profile): Awaited[][] {
  const enabled = FAMILIES.filter((family) => isEnabled(profile, family));
  const learning = enabled.flatMap((family) => {
    const what = learningOf(profile, family);
    return what ? { what, family, timeout: timeoutFor(what, profile) } : [];
  });
  const isChoice = learning.length === enabled.length && enabled.every((family) => mayFail(profile, family));
  const own = learning.map(({ what, family, timeout }) => {
    const limit = mayFail(profile, family) ? Math.min(timeout, requiredTime(profile, family, true)) : timeout;
    return limit > 0 && !(isChoice && learning.length === 1) ? [awaited(what, limit)] : [];
  });
  return [...own, isChoice ? learning.map(({ what, timeout }) => awaited(what, timeout)) : []];
}

/** The wait for carrier is longer after a change of the MTU, and while spanning tree or LACP blocks a port. */
function carrierTimeout(links: PlannedLinks, card: Card): Duration {
  const stack = new Set([card]);
  for (const each of stack) for (const lower of links.below(each)) stack.add(lower);
  const timeFor = (each: Card): Duration => {
    const profile = links.profileOf(each);
    if (profile && negotiates(profile)) return NEGOTIATION_TIME;
    return links.differencesOf(each).some(({ action }) => action === 'set-mtu') ? CARRIER_TIME_AFTER_MTU : 0;
  };
  return Math.max(card.settings.carrierWaitTimeout, ...Array.from(stack, timeFor));
}

function pingSteps({ connection }: Profile): Awaited[][] {
  const timeouts = [
    connection['gateway-ping-timeout'],
    connection['ip-ping-addresses']?.length && connection['ip-ping-timeout'],
  ];
  return timeouts.map((timeout) => (timeout ? [awaited('ping', seconds(timeout))] : []));
}

function negotiates(profile: Profile): boolean {
  if (profile.connection.type === 'bridge') return valueOf(profile, 'bridge', 'stp');
  return usesLacp(profile);
}

function cardWait(
  { view }: DryRun,
  links: PlannedLinks,
  { config }: Setup,
  card: Card,
  entry: ProfileEntry,
): DeviceWait {
  const { link, facts, settings } = card;
  const { kernel } = view.context.platform;
  const profile = withDefaults(entry.profile, facts, config);
  const present = kernel.links.get(link.index);
  const needsPath = !goesWithoutCarrier(profile, settings.ignoreCarrier) || dependsOnPorts(view.catalog, profile);
  const steps = [
    present && !kernel.details(present).initialized ? [awaited('udev', settings.carrierWaitTimeout)] : [],
    needsPath && !link.carrier ? [awaited('carrier', carrierTimeout(links, card))] : [],
    isWifi(profile) && !link.carrier && !startsNetwork(profile)
      ? [awaited('wifi-network', settings.carrierWaitTimeout)]
      : [],
    logsInOnWire(profile) || (isWifi(profile) && !link.carrier) ? [awaited('log-in', authTimeout(profile))] : [],
    dials(profile) ? [awaited('ppp-session', DIAL_TIMEOUT)] : [],
    ...(asksForAddress(profile) ? [...addressSteps(profile), ...pingSteps(profile)] : []),
  ];
  return { device: link.name, steps: steps.filter((step) => step.length > 0) };
}

/** Nothing is waited for where the device is here but goes to another profile, or to none. */
function absenceWait({ view, cards }: DryRun, { config }: Setup, entry: ProfileEntry): DeviceWait[] {
  const { profile } = entry;
  const { id, type, 'interface-name': name } = profile.connection;
  const isHere = cards.some((card) => fits(entry, card, view.context.kernelArguments));
  if (isHere || !awaitsDevice(entry) || (isVirtual(profile) && !parentOf(profile))) return [];
  const device = name ?? hardwareAddressOf(profile) ?? id;
  const timeout = deviceTimeoutOf(entry) ?? deviceSettings(config, plannedFacts(device, type)).carrierWaitTimeout;
  return [{ device, steps: [[awaited(isVirtual(profile) ? 'parent' : 'device', timeout)]] }];
}

export function waitsOf(dryRun: DryRun, links: PlannedLinks, setup: Setup, wait: 'auto' | 'all'): Wait[] {
  const { catalog } = dryRun.view;
  const cardsOf = new Map<ProfileEntry | undefined, Card[]>();
  for (const card of dryRun.cards) {
    const entry = entryOn(dryRun, card);
    cardsOf.set(entry, [...(cardsOf.get(entry) ?? []), card]);
  }
  const devicesOf = (entry: ProfileEntry): DeviceWait[] =>
    cardsOf.get(entry)?.map((card) => cardWait(dryRun, links, setup, card, entry)) ?? absenceWait(dryRun, setup, entry);

  const waits: Wait[] = [];
  const ports = new Map<string | undefined, DeviceWait[]>();
  for (const { kind, entries } of requirementsOf(catalog)) {
    const devices = entries.flatMap(devicesOf);
    if (devices.length === 0) continue;
    if (kind === 'port') {
      const controller = entries[0] && catalog.controllerName(entries[0].profile);
      ports.set(controller, [...(ports.get(controller) ?? []), ...devices]);
    } else {
      // Automatic profiles come last, so by then it is known whether anything else counts.
      const isSpare = kind === 'automatic' && waits.length + ports.size > 0;
      const isRequired = kind === 'required' && !(devices.length > 1 && entries.some(wantsOneNicByMac));
      const isChoice = (kind === 'alternatives' || kind === 'automatic') && devices.length > 1;
      // A profile that takes only one card has nothing to wait for once that card is up.
      const hasGrace =
        isSpare || (isChoice && entries.some(({ profile }) => kind === 'automatic' || isMultiConnect(profile)));
      const grace = {
        timeoutMs: GRACE,
        carrierTimeFactor: isSpare ? 0 : CARRIER_TIME_FACTOR,
        endsWithRootServers: setup.hints.rootServers.length > 0,
      };
      waits.push({
        need: isSpare ? 'optional' : isRequired ? 'required' : 'one-of',
        controller: undefined,
        devices,
        grace: hasGrace && wait === 'auto' ? grace : undefined,
      });
    }
  }
  const byName = (a?: DeviceWait, b?: DeviceWait): number => {
    const [first = '', second = ''] = [a?.device, b?.device];
    return Number(first > second) - Number(first < second);
  };
  return [
    ...Array.from(
      ports,
      ([controller, devices]): Wait => ({
        need: 'one-of',
        controller,
        devices: devices.sort(byName),
        grace: undefined,
      }),
    ),
    ...waits.sort((a, b) => byName(a.devices[0], b.devices[0])),
  ];
}
