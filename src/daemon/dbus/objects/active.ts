import type { ActivationView } from '../../../engine/api.ts';
import { isControllerType } from '../../../engine/links/index.ts';
import { VpnConnection } from '../../vpn/connection.ts';
import { type BusInterface, type BusObject, busObject, type Property, property } from '../bus/interface.ts';
import { ExternalUse } from '../external.ts';
import { type Model, profilePath } from '../model.ts';
import { NM } from '../names.ts';
import type { P2pDevice } from '../p2p-devices.ts';
import { busType } from '../settings/encode.ts';
import { configurationReferences } from './ip-config.ts';
import { ACTIVATION_STATES, activationReason } from './states.ts';
import { VPN_CONNECTION, vpnReason } from './vpn.ts';
import { activePeerPath } from './wifi-p2p.ts';
import { activeAccessPointPath } from './wireless.ts';

interface Subject {
  readonly model: Model;
  readonly activation: ActivationView;
  /** The activation again, if it is a VPN. */
  readonly vpn?: VpnConnection;
  readonly connection: ActivationView['profile']['connection'];
}

/** `NMActivationStateFlags`. */
function stateFlags({ model, activation, connection }: Subject): number {
  const isController = isControllerType(connection.type);
  const hasAddress = (family: 4 | 6): boolean => (activation.ip(family)?.addresses.length ?? 0) > 0;
  const bits: [number, boolean][] = [
    [0x1, isController],
    [0x2, connection.controller !== undefined],
    [0x4, ['ip-config', 'ip-check', 'secondaries', 'activated'].includes(activation.device?.state ?? '')],
    [0x8, hasAddress(4)],
    [0x10, hasAddress(6)],
    [0x20, isController && model.engine.activations.some(({ controller }) => controller === activation)],
    [0x80, activation instanceof ExternalUse],
  ];
  return bits.reduce((sum, [bit, isSet]) => (isSet ? sum | bit : sum), 0);
}

/** It is the controller's device, not its active connection. A VPN names the device that it runs over. */
const controller: Property<Subject> = property('o', ({ model, activation, vpn }) =>
  model.devicePath((vpn ?? activation.controller)?.device),
);

const p2pDeviceOf = ({ model, activation, connection }: Subject): P2pDevice | undefined =>
  connection.type === 'wifi-p2p' ? model.p2pDeviceOf(activation.device) : undefined;

const ACTIVE: BusInterface<Subject> = {
  name: `${NM}.Connection.Active`,
  properties: {
    Connection: property('o', ({ model, activation }) => {
      const entry = model.entryOf(activation);
      return entry && profilePath(entry);
    }),
    SpecificObject: property('o', (subject) => {
      const { model, vpn } = subject;
      if (vpn) return model.activationPath(vpn.device && model.activationOf(vpn.device));
      const p2p = p2pDeviceOf(subject);
      return p2p ? activePeerPath(p2p) : activeAccessPointPath(subject.activation.device);
    }),
    Id: property('s', ({ connection }) => connection.id),
    Uuid: property('s', ({ connection }) => connection.uuid),
    Type: property('s', ({ connection }) => busType(connection.type)),
    Devices: property('ao', (subject) =>
      [subject.activation.device, p2pDeviceOf(subject)].map((device) => subject.model.devicePath(device)),
    ),
    State: property('u', ({ activation }) => ACTIVATION_STATES[activation.state]),
    StateFlags: property('u', stateFlags),
    Default: property('b', ({ model, activation }) => model.primary(4) === activation),
    Default6: property('b', ({ model, activation }) => model.primary(6) === activation),
    ...configurationReferences<Subject>(({ model, activation }) =>
      activation.state === 'deactivated' ? undefined : model.ipDeviceOf(activation),
    ),
    Vpn: property('b', ({ vpn }) => vpn !== undefined),
    Controller: controller,
    Master: controller,
  },
  signals: {
    StateChanged: {
      args: 'state:u reason:u',
      follows: (_, announced) => announced.State?.value,
      bodies: (state: number, _, { activation, vpn }) => [[state, vpn ? vpnReason(vpn) : activationReason(activation)]],
    },
  },
};

export function activeObject(model: Model, activation: ActivationView): BusObject {
  // A new name shows at once, as it needs no reapply.
  const { connection } = (model.entryOf(activation) ?? activation).profile;
  const path = model.activationPath(activation) ?? '';
  const subject: Subject = { model, activation, connection };
  if (!(activation instanceof VpnConnection)) return busObject(path, subject, ACTIVE);
  return busObject<Subject>(path, { ...subject, vpn: activation }, VPN_CONNECTION, ACTIVE);
}
