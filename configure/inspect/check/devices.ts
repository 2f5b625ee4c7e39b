import { deviceSettings, managedVerdict } from '../../../src/config/devices.ts';
import { plannedFacts } from '../../../src/engine/device/device.ts';
import { isVirtual, statedMtuOf } from '../../../src/engine/links/index.ts';
import { priorityOf } from '../../../src/engine/profiles/predicates.ts';
import type { DeviceFacts } from '../../../src/net/link.ts';
import { IP6_MIN_MTU } from '../../../src/net/link.ts';
import { matchesDevice } from '../../../src/profile/match.ts';
import type { DryRun } from '../dry-run.ts';
import type { Setup } from '../setup.ts';
import { adviceForMac, adviceForName, hasMac } from './machine.ts';
import type { Relations } from './relations.ts';
import { autoconnects, type Finding, nameOf, type Subject } from './subject.ts';

export interface Surroundings {
  readonly setup: Setup;
  readonly outcome: DryRun;
  /** These are the devices that the machine has now. */
  readonly devices: readonly DeviceFacts[];
  readonly relations: Relations;
}

function candidatesFor(about: Subject, { devices, relations }: Surroundings): readonly DeviceFacts[] {
  const name = relations.deviceName(about);
  if (name === undefined) return devices;
  const present = devices.filter((device) => device.name === name);
  if (present.length > 0 || !relations.names.has(name)) return present;
  return [plannedFacts(name, about.profile.connection.type)];
}

function whyNoDevice(about: Subject, around: Surroundings): Finding {
  const { profile } = about;
  const { setup, devices, relations } = around;
  const name = relations.deviceName(about);
  const [named] = name === undefined ? [] : candidatesFor(about, around);
  const { type } = profile.connection;
  const setting = type === 'infiniband' || type === 'wifi' ? type : 'ethernet';
  const mac = isVirtual(profile) ? undefined : profile[setting]?.['mac-address'];
  if (name !== undefined && !named) {
    const fix = adviceForName(name, relations.spareNamesFirst);
    return { about, property: 'connection.interface-name', message: `this machine has no device ${name}`, fix };
  }
  if (mac && !devices.some((device) => hasMac(device, mac))) {
    const message = `this machine has no device with the address ${mac}`;
    return { about, property: `${setting}.mac-address`, value: mac, message, fix: adviceForMac(mac, devices) };
  }
  const example = named ?? devices.find((device) => (mac ? hasMac(device, mac) : device.type !== 'loopback'));
  const match = example && matchesDevice(profile, example, setup.kernelArguments);
  const reason = match && !match.matches ? ` (${example.name}: ${match.reason})` : '';
  return {
    about,
    property: profile.match ? 'match' : named ? 'connection.interface-name' : 'connection.type',
    message: `it fits no device of this machine${reason}`,
    fix: 'correct what it says of its device',
    // Such a profile is meant for some boots and not for others.
    doubt: profile.match?.['kernel-command-line'] !== undefined,
  };
}

function refusalOf(about: Subject, device: DeviceFacts, { setup, outcome }: Surroundings): string | undefined {
  const card = outcome.cards.find(({ facts }) => facts === device);
  const { managed, reason } = card?.managed ?? managedVerdict(setup.config, device);
  if (!managed) return `${device.name} is unmanaged: ${reason}`;
  if (deviceSettings(setup.config, device).allows(about.profile)) return undefined;
  return `allowed-connections does not let it onto ${device.name}`;
}

function* checkLinkValues(about: Subject): Generator<Finding> {
  const { wireguard, ipv6 } = about.profile;
  if (wireguard && wireguard['private-key'] === undefined) {
    const fix = 'add private-key=, as nothing can ask for it at boot';
    yield { about, property: 'wireguard.private-key', message: 'the private key is missing', fix };
  }
  const mtu = statedMtuOf(about.profile) ?? IP6_MIN_MTU;
  if (mtu < IP6_MIN_MTU && ipv6 && !['disabled', 'ignore'].includes(ipv6.method ?? '')) {
    const property = about.places.has('ethernet.mtu') ? 'ethernet.mtu' : `${about.profile.connection.type}.mtu`;
    const message = `IPv6 needs an MTU of ${IP6_MIN_MTU} or more`;
    yield { about, property, message, fix: 'raise it, or switch IPv6 off', doubt: ipv6.method !== 'manual' };
  }
}

/** A lower priority says that a stored profile is meant as a fallback. A tie is an oversight. */
function* checkRival(
  about: Subject,
  usable: readonly DeviceFacts[],
  { winners, contenders }: DryRun,
): Generator<Finding> {
  const given = [...winners, ...contenders];
  // Wi-Fi profiles share a card as a matter of course, and a scan chooses among them.
  if (!autoconnects(about) || about.profile.wifi || given.some(([, entry]) => entry === about)) return;
  const [card, rival] = given.find(([{ link }]) => link.name === usable[0]?.name) ?? [];
  if (!card || !rival || (priorityOf(rival) !== priorityOf(about) && about.file !== undefined)) return;
  const message = `${card.link.name} gets ${nameOf(rival)} instead`;
  const fix = 'remove one of them, or rank them with autoconnect-priority';
  yield { about, property: 'connection.interface-name', message, fix, doubt: true };
}

export function* checkDevice(about: Subject, around: Surroundings): Generator<Finding> {
  const { setup, relations } = around;
  yield* checkLinkValues(about);
  // The link's name depends on its parent, which is checked separately.
  if (isVirtual(about.profile) && relations.deviceName(about) === undefined) return;
  const fitting = candidatesFor(about, around).filter(
    (device) => matchesDevice(about.profile, device, setup.kernelArguments).matches,
  );
  const usable = fitting.filter((device) => refusalOf(about, device, around) === undefined);
  const refusal = usable.length === 0 && fitting[0] && refusalOf(about, fitting[0], around);
  if (fitting.length === 0) yield whyNoDevice(about, around);
  if (refusal) {
    yield { about, property: 'connection.interface-name', message: refusal, fix: 'lift that, or remove the profile' };
  }
  yield* checkRival(about, usable, around.outcome);
}
