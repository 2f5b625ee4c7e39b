import type { ActivationView, DeviceView } from '../../../engine/api.ts';
import { isSupportedType } from '../../../engine/links/index.ts';
import type { Family } from '../../../net/ip.ts';
import { needs } from '../actions.ts';
import { adoptByReapply } from '../adoption.ts';
import {
  type BusInterface,
  type BusObject,
  busObject,
  type Call,
  constant,
  type Property,
  property,
} from '../bus/interface.ts';
import { checkFlags, deviceError } from '../errors.ts';
import { profileTypeOf } from '../external.ts';
import { type Model, profilePath } from '../model.ts';
import { NM } from '../names.ts';
import { cardOf, P2pDevice } from '../p2p-devices.ts';
import { type BusSettings, encodeProfile } from '../settings/encode.ts';
import { sysfsNumber } from '../statistics.ts';
import { checkVisible } from '../visibility.ts';
import { untilAccepted } from '../waiting.ts';
import { type DeviceSubject, HwAddress, kindOf, Ports } from './device-kinds.ts';
import { configurationObjects, configurationReferences } from './ip-config.ts';
import { encodeNeighbor } from './lldp.ts';
import { revised } from './profile.ts';
import { CONNECTIVITY_STATES, DEVICE_REASONS, DEVICE_STATES, meteredOf } from './states.ts';
import { peerObjects, WIFI_P2P } from './wifi-p2p.ts';
import { accessPointObjects } from './wireless.ts';

/** We never remove what others added, so this flag asks for nothing new. */
const PRESERVE_EXTERNAL_IP = 0x1;

const ofDevice = (signature: string, get: (device: DeviceView) => unknown): Property<DeviceSubject> =>
  property(signature, ({ device }) => get(device));

const connectivity = (family: Family): Property<DeviceSubject> =>
  property('u', ({ model, device }) => CONNECTIVITY_STATES[model.services.connectivity.of(device, family)]);

/** `NMDeviceCapabilities`: supported, carrier detection, software, SR-IOV. */
function capabilities({ model, device }: DeviceSubject): number {
  const { kind, hardware } = device.link;
  const isLoopback = hardware === 'loopback';
  const isSoftware = isLoopback || (kind !== undefined && device.facts.type !== 'ethernet');
  const hasSriov = !isSoftware && sysfsNumber(model.services.platform, device, 'device/sriov_totalvfs') > 0;
  const flags = [isSupportedType(profileTypeOf(device)), !isLoopback, isSoftware, hasSriov];
  return flags.reduce((all, isSet, bit) => all | (Number(isSet) << bit), 0);
}

/** `NMDeviceInterfaceFlags`. */
const interfaceFlags = ({ link }: DeviceView): number =>
  (link.up ? 0x1 : 0) | (link.carrier ? 0x1_0002 : 0) | (link.promiscuous ? 0x4 : 0);

function availableProfiles({ model, device }: DeviceSubject): string[] {
  const { settings } = model.services;
  const stored = model.availableProfiles(device).map(({ profile }) => settings.find(profile.connection.uuid));
  const entries = new Set([model.externalOf(device)?.entry, ...stored]);
  return [...entries].filter((entry) => entry !== undefined).map(profilePath);
}

async function visibleActivation({ model, device }: DeviceSubject, call: Call): Promise<ActivationView> {
  const activation = model.activationOf(device);
  if (!activation) throw deviceError('NotActive', `${device.link.name} is not active`);
  await checkVisible(model.services.platform.files, activation.profile, call);
  return activation;
}

async function reapply(subject: DeviceSubject, args: [BusSettings, number, number], call: Call): Promise<void> {
  const [{ model, device }, [settings, version, flags]] = [subject, args];
  checkFlags(flags, PRESERVE_EXTERNAL_IP, deviceError, 'InvalidArgument');
  const { profile } = await visibleActivation(subject, call);
  if (version !== 0 && version !== model.versions.of(profile))
    throw deviceError('VersionIdMismatch', `the profile on ${device.link.name} has changed meanwhile; read it again`);
  const given = Object.keys(settings).length > 0 ? revised(model, profile, settings) : undefined;
  const external = model.externalOf(device);
  if (external) return adoptByReapply(model, external, given ?? external.entry.profile);
  await model.engine.reapply(device, given, (flags & PRESERVE_EXTERNAL_IP) !== 0);
}

/** A change that is meant for Wi-Fi Direct alone must not take the card off its network. */
function changeable(device: DeviceView): DeviceView {
  if (!(device instanceof P2pDevice)) return device;
  throw deviceError('NotAllowed', `${device.link.name} follows ${device.card.link.name}; change that device instead`);
}

function setManaged({ model, device }: DeviceSubject, managed: boolean): void {
  model.engine.setManaged(changeable(device), managed);
}

/** A Wi-Fi Direct group has its addresses on the card's link. */
const ipDeviceOf = (device: DeviceView): DeviceView => (device.activation ? cardOf(device) : device);

const details = ({ device }: DeviceSubject): Call['details'] => ({
  interface: device.link.name,
  ifindex: device.link.index,
});

const DEVICE: BusInterface<DeviceSubject> = {
  name: `${NM}.Device`,
  details,
  properties: {
    Udi: ofDevice('s', ({ link }) => `/sys/class/net/${link.name}`),
    Path: ofDevice('s', ({ facts }) => facts.details.udev.ID_PATH ?? ''),
    Interface: ofDevice('s', ({ link }) => link.name),
    IpInterface: ofDevice('s', (device) =>
      /^(ip-|secondaries|activated)/.test(device.state)
        ? (device.activation?.ipDevice ?? ipDeviceOf(device)).link.name
        : '',
    ),
    Driver: ofDevice('s', ({ facts, link }) => facts.details.driver ?? link.kind ?? 'unknown'),
    DriverVersion: ofDevice('s', ({ facts }) => facts.details.driverVersion ?? ''),
    FirmwareVersion: ofDevice('s', ({ facts }) => facts.details.firmwareVersion ?? ''),
    Capabilities: property('u', capabilities),
    Ip4Address: constant('u', 0),
    State: ofDevice('u', ({ state }) => DEVICE_STATES[state]),
    StateReason: ofDevice('(uu)', ({ state, reason }) => [DEVICE_STATES[state], DEVICE_REASONS[reason]]),
    ActiveConnection: property('o', ({ model, device }) => model.activationPath(model.activationOf(device))),
    ...configurationReferences<DeviceSubject>(({ device }) => ipDeviceOf(device)),
    Managed: {
      ...ofDevice('b', ({ state }) => state !== 'unmanaged'),
      write: { access: needs('device-managed', 'network-control'), set: setManaged },
    },
    Autoconnect: {
      ...ofDevice('b', ({ autoconnect }) => autoconnect),
      write: {
        access: needs('device-autoconnect', 'network-control'),
        set: ({ model, device }, autoconnect: boolean) => model.engine.setAutoconnect(changeable(device), autoconnect),
      },
    },
    FirmwareMissing: constant('b', false),
    NmPluginMissing: constant('b', false),
    DeviceType: ofDevice('u', (device) => kindOf(device)[0]),
    AvailableConnections: property('ao', availableProfiles),
    PhysicalPortId: constant('s', ''),
    Mtu: ofDevice('u', ({ link }) => link.mtu),
    Metered: property('u', ({ model, device }) => meteredOf(model.activationOf(device))),
    LldpNeighbors: ofDevice('aa{sv}', ({ lldpNeighbors = [] }) => lldpNeighbors.map(encodeNeighbor)),
    Real: constant('b', true),
    Ip4Connectivity: connectivity(4),
    Ip6Connectivity: connectivity(6),
    InterfaceFlags: ofDevice('u', interfaceFlags),
    HwAddress,
    Ports,
  },
  methods: {
    Reapply: {
      in: 'connection:a{sa{sv}} version_id:t flags:u',
      access: needs('device-reapply', 'network-control'),
      run: reapply,
    },
    GetAppliedConnection: {
      in: 'flags:u',
      out: 'connection:a{sa{sv}} version_id:t',
      access: 'anyone',
      async run(subject, [flags]: [number], call) {
        checkFlags(flags, 0, deviceError, 'InvalidArgument');
        const { profile } = await visibleActivation(subject, call);
        return [encodeProfile(profile), subject.model.versions.of(profile)];
      },
    },
    Disconnect: {
      access: needs('device-disconnect', 'network-control'),
      async run(subject, _, call) {
        await visibleActivation(subject, call);
        await untilAccepted(subject.model, subject.model.engine.disconnect(subject.device));
      },
    },
    Delete: {
      access: needs('device-delete', 'network-control'),
      run: ({ model, device }) => untilAccepted(model, model.engine.deleteDevice(device)),
    },
  },
  signals: {
    StateChanged: {
      args: 'new_state:u old_state:u reason:u',
      follows: (_, announced) => announced.State?.value,
      bodies: (now: number, before: number, { device }) => [[now, before, DEVICE_REASONS[device.reason]]],
    },
  },
};

const STATISTICS: BusInterface<DeviceSubject> = {
  name: `${NM}.Device.Statistics`,
  details,
  properties: {
    RefreshRateMs: {
      signature: 'u',
      get: ({ model, device }) => model.statistics.of(device)?.interval ?? 0,
      write: {
        access: needs('statistics', 'enable-disable-statistics'),
        set: ({ model, device }, interval: number) => model.statistics.watch(device, interval),
      },
    },
    TxBytes: property('t', ({ model, device }) => model.statistics.counters(device).sent),
    RxBytes: property('t', ({ model, device }) => model.statistics.counters(device).received),
  },
};

/** The device, after the configurations and access points that it refers to, and then its Wi-Fi Direct device. */
export function deviceObjects(model: Model, device: DeviceView): BusObject[] {
  const [, ...own] = kindOf(device);
  const object = busObject(model.devicePath(device) ?? '', { model, device }, DEVICE, STATISTICS, ...own);
  const objects = [...configurationObjects(model, device), ...accessPointObjects(device), object];
  const p2p = model.p2pDeviceOf(device);
  if (!p2p) return objects;
  const subject = { model, device: p2p };
  const p2pObject = busObject(model.devicePath(p2p) ?? '', subject, DEVICE as BusInterface<typeof subject>, WIFI_P2P);
  return [...objects, ...peerObjects(p2p), p2pObject];
}
