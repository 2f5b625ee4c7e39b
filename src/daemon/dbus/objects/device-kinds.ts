import type { DeviceView } from '../../../engine/api.ts';
import { driverOf, isControllerType, typeNameOf } from '../../../engine/links/index.ts';
import type { BusDevice, BusProperty } from '../../../engine/links/link-type.ts';
import { attributeValue, unsignedOf } from '../../../net/attributes.ts';
import type { Link } from '../../../net/link.ts';
import { type BusInterface, type Property, property } from '../bus/interface.ts';
import type { Model } from '../model.ts';
import { NM } from '../names.ts';
import { sysfsNumber } from '../statistics.ts';
import { WIRELESS } from './wireless.ts';

export interface DeviceSubject {
  readonly model: Model;
  readonly device: DeviceView;
}

type DeviceProperty = Property<DeviceSubject>;

/** With the signature `o`, `read` gives the index of a link, and the property is the path of that device. */
const ofLink = (signature: string, read: (link: Link) => unknown): DeviceProperty =>
  property(signature, ({ model, device: { link } }) =>
    signature === 'o' ? model.devicePath(model.engine.devices.get(Number(read(link)))) : read(link),
  );

export const HwAddress = ofLink('s', ({ mac = '' }) => mac.toUpperCase());

export const Ports: DeviceProperty = property('ao', ({ model, device }) => {
  if (!isControllerType(device.facts.type)) return [];
  const ports = model.devices.filter(({ link }) => link.controller === device.link.index);
  return ports.map((port) => model.devicePath(port));
});

/** A link is a new object after each change, which is also when its speed can change. */
const speeds = new WeakMap<Link, number>();

const Speed: DeviceProperty = property('u', ({ model, device }) => {
  const speed = speeds.get(device.link) ?? sysfsNumber(model.services.platform, device, 'speed');
  speeds.set(device.link, speed);
  return speed;
});

const wireguard = (signature: string, type: number, read: (bytes: Uint8Array) => unknown): DeviceProperty =>
  property(signature, ({ model, device }) =>
    read(attributeValue(model.queries.wireguard(device), type) ?? new Uint8Array()),
  );

/** The properties that link types leave to the daemon, because many types share them or the link alone does not tell. */
const SUPPLIED: Readonly<Record<string, DeviceProperty>> = {
  HwAddress,
  PermHwAddress: ofLink('s', ({ permanentMac = '' }) => permanentMac.toUpperCase()),
  Carrier: ofLink('b', ({ carrier }) => carrier),
  Parent: ofLink('o', ({ parent }) => parent),
  Slaves: Ports,
  Speed,
  S390Subchannels: property('as', ({ device }) => device.facts.details.s390Subchannels?.split(',') ?? []),
  Config: property('s', ({ device }) => device.activation?.profile.team?.config ?? ''),
  PublicKey: wireguard('ay', 4, (bytes) => bytes),
  ListenPort: wireguard('q', 6, unsignedOf),
  FwMark: wireguard('u', 7, unsignedOf),
  TypeDescription: property('s', ({ device }) => device.link.kind ?? device.facts.type),
};

const GENERIC: BusDevice = { type: 14, interfaces: { Generic: { HwAddress: 'daemon', TypeDescription: 'daemon' } } };

/** `NMDeviceType`, and the interfaces that go with it. */
type Kind = readonly [type: number, ...interfaces: BusInterface<DeviceSubject>[]];

function propertyFor([name, declared]: [string, BusProperty]): [string, DeviceProperty] {
  const found = declared === 'daemon' ? SUPPLIED[name] : ofLink(...declared);
  if (!found) throw new Error(`the daemon supplies no device property ${name}`);
  return [name, found];
}

function kindFor({ type, interfaces }: BusDevice): Kind {
  const own = Object.entries(interfaces).map(([name, properties]) => ({
    name: `${NM}.Device.${name}`,
    properties: Object.fromEntries(Object.entries(properties).map(propertyFor)),
  }));
  return [type, ...own];
}

const kinds = new Map<string, Kind>([
  ['wifi', [2, WIRELESS]],
  ['wifi-p2p', [30]],
]);

export function kindOf({ facts, link }: DeviceView): Kind {
  const kind = kinds.get(facts.type) ?? kindFor(driverOf(typeNameOf(link) ?? facts.type)?.bus?.() ?? GENERIC);
  kinds.set(facts.type, kind);
  return kind;
}
