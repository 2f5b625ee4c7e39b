import { UsageError } from '../../../base/errors.ts';
import type { ActivationView } from '../../../engine/api.ts';
import { ACTIONS, needs, rootOnly } from '../actions.ts';
import {
  type BusInterface,
  type Call,
  constant,
  type Method,
  membership,
  type Property,
  property,
} from '../bus/interface.ts';
import type { Checkpoints } from '../checkpoints.ts';
import { checkFlags, managerError } from '../errors.ts';
import type { Model } from '../model.ts';
import { MANAGER_STATES, NM } from '../names.ts';
import { busType } from '../settings/encode.ts';
import { ACTIVATING } from './activating.ts';
import { checkpointList, checkpointMethods } from './checkpoint.ts';
import { GlobalDnsConfiguration } from './dns.ts';
import { CONNECTIVITY_STATES, meteredOf } from './states.ts';

/** The release of NetworkManager whose interface this is. Clients choose their calls by it. */
const API_VERSION = [1, 42, 4] as const;
const CAPABILITY_TEAM = 1;

const devicePaths = (model: Model): unknown[] => model.shownDevices.map((device) => model.devicePath(device));
const stateOf = ({ services }: Model): number => MANAGER_STATES[services.state];
const primaryOf = (among: Pick<Model, 'primary'>): ActivationView | undefined => among.primary(4) ?? among.primary(6);

function canCheckConnectivity({ services }: Model): boolean {
  const { uri, interval } = services.config.connectivity;
  return uri !== undefined && interval > 0;
}

/** Whether there are Wi-Fi cards, and rfkill blocks all of them in this way. */
function isWifiBlocked({ devices }: Model, block: 'hard' | 'soft'): boolean {
  const radios = devices.flatMap(({ radio }) => radio ?? []);
  return radios.length > 0 && radios.every((radio) => radio.block === block);
}

/** The switch for mobile broadband is only kept, for a NetworkManager that takes over. */
const radioSwitch = (name: 'wirelessEnabled' | 'wwanEnabled', radio: 'wifi' | 'wwan'): Property<Model> => ({
  signature: 'b',
  get: (model) => model.services.switches[name] && !(radio === 'wifi' && isWifiBlocked(model, 'soft')),
  write: {
    access: needs('radio-control', `enable-disable-${radio}`),
    set: ({ services }, enabled: boolean) => services.setSwitches({ [name]: enabled }),
  },
});

const PROPERTIES: Readonly<Record<string, Property<Model>>> = {
  Devices: property('ao', devicePaths),
  AllDevices: property('ao', devicePaths),
  NetworkingEnabled: property('b', ({ services }) => services.switches.networkingEnabled),
  WirelessEnabled: radioSwitch('wirelessEnabled', 'wifi'),
  WirelessHardwareEnabled: property('b', (model) => !isWifiBlocked(model, 'hard')),
  WwanEnabled: radioSwitch('wwanEnabled', 'wwan'),
  WwanHardwareEnabled: constant('b', true),
  WimaxEnabled: constant('b', false),
  WimaxHardwareEnabled: constant('b', false),
  // `NMRadioFlags` says which kinds of radio the machine has.
  RadioFlags: property('u', ({ devices }) => Number(devices.some(({ facts }) => facts.type === 'wifi'))),
  ActiveConnections: property('ao', (model) => model.activations.map((one) => model.activationPath(one))),
  PrimaryConnection: property('o', (model) => model.activationPath(primaryOf(model))),
  PrimaryConnectionType: property('s', (model) => busType(primaryOf(model)?.profile.connection.type ?? '')),
  Metered: property('u', (model) => meteredOf(primaryOf(model.engine))),
  ActivatingConnection: property('o', (model) => {
    const activating = model.engine.activations.find(({ state }) => state === 'activating');
    return primaryOf(model) ? undefined : model.activationPath(activating);
  }),
  Startup: property('b', ({ engine }) => !engine.startupComplete),
  Version: constant('s', API_VERSION.join('.')),
  VersionInfo: constant('au', [(API_VERSION[0] << 16) | (API_VERSION[1] << 8) | API_VERSION[2]]),
  Capabilities: constant('au', [CAPABILITY_TEAM]),
  State: property('u', stateOf),
  Connectivity: property('u', ({ services }) => CONNECTIVITY_STATES[services.connectivity.state]),
  ConnectivityCheckAvailable: property('b', canCheckConnectivity),
  ConnectivityCheckEnabled: {
    signature: 'b',
    get: (model) => canCheckConnectivity(model) && model.services.config.connectivity.enabled,
    write: {
      access: needs('networking-control', 'enable-disable-connectivity-check'),
      set: ({ services }, enabled: boolean) => services.connectivity.setEnabled(enabled),
    },
  },
  // Anyone may read this, so a password in it is left out.
  ConnectivityCheckUri: property('s', ({ services }) =>
    (services.config.connectivity.uri ?? '').replace(/\/\/[^/]*@/, '//'),
  ),
  GlobalDnsConfiguration,
};

/** No flags means everything. */
function reload({ services }: Model, [flags]: [number], { details }: Call): Promise<void> {
  details.arg = flags;
  checkFlags(flags, 0x7);
  const wants = (flag: number): boolean => flags === 0 || (flags & flag) !== 0;
  return services.reload({ configuration: wants(0x1), dnsFile: wants(0x2), dnsBackend: wants(0x4) });
}

function setLogging({ services }: Model, [level, domains]: [string, string]): void {
  try {
    services.logger.set({ level, domains });
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    throw managerError(
      /^unknown log domain/.test(error.message) ? 'UnknownLogDomain' : 'UnknownLogLevel',
      error.message,
    );
  }
}

const METHODS: Readonly<Record<string, Method<Model>>> = {
  Reload: { in: 'flags:u', access: needs('reload', 'reload'), run: reload },
  GetDevices: { out: 'devices:ao', access: 'anyone', run: devicePaths },
  GetAllDevices: { out: 'devices:ao', access: 'anyone', run: devicePaths },
  GetDeviceByIpIface: {
    in: 'iface:s',
    out: 'device:o',
    access: 'anyone',
    run(model, [name]: [string]) {
      const device = model.shownDevices.find(({ link }) => link.name === name);
      if (!device) throw managerError('UnknownDevice', `there is no device named ${name}`);
      return model.devicePath(device);
    },
  },
  Sleep: {
    in: 'sleep:b',
    access: rootOnly('sleep-control'),
    run({ services }, [sleep]: [boolean], { details }) {
      details.arg = sleep ? 'on' : 'off';
      if (sleep === services.sleeping)
        throw managerError('AlreadyAsleepOrAwake', `already ${sleep ? 'asleep' : 'awake'}`);
      services.sleep(sleep);
    },
  },
  Enable: {
    in: 'enable:b',
    access: needs('networking-control', 'enable-disable-network'),
    run({ services }, [networkingEnabled]: [boolean], { details }) {
      details.arg = networkingEnabled ? 'on' : 'off';
      if (networkingEnabled === services.switches.networkingEnabled)
        throw managerError('AlreadyEnabledOrDisabled', `networking is ${details.arg} already`);
      services.setSwitches({ networkingEnabled });
    },
  },
  GetPermissions: {
    out: 'permissions:a{ss}',
    access: 'anyone',
    run: async (_, __, call) =>
      Object.fromEntries(await Promise.all(ACTIONS.map(async (action) => [action, await call.verdict(action)]))),
  },
  SetLogging: { in: 'level:s domains:s', access: rootOnly('set-logging'), run: setLogging },
  GetLogging: {
    out: 'level:s domains:s',
    access: 'anyone',
    run: ({ services: { logger } }) => [logger.level, logger.domains],
  },
  CheckConnectivity: {
    out: 'connectivity:u',
    access: needs('connectivity-check', 'network-control'),
    run: async ({ services }) => CONNECTIVITY_STATES[await services.connectivity.check()],
  },
  state: { out: 'state:u', access: 'anyone', run: stateOf },
};

export const managerInterface = (checkpoints: Checkpoints): BusInterface<Model> => ({
  name: NM,
  properties: { ...PROPERTIES, Checkpoints: checkpointList(checkpoints) },
  methods: { ...METHODS, ...ACTIVATING, ...checkpointMethods(checkpoints) },
  signals: {
    CheckPermissions: { follows: ({ services }) => services.config.main.authPolkit },
    StateChanged: { args: 'state:u', follows: (_, announced) => announced.State?.value, bodies: (state) => [[state]] },
    DeviceAdded: membership('Devices', 'device_path:o', 'joined'),
    DeviceRemoved: membership('Devices', 'device_path:o', 'left'),
  },
});
