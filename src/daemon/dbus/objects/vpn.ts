import type { ActivationView, DeviceView } from '../../../engine/api.ts';
import type { VpnConnection, VpnStage } from '../../vpn/connection.ts';
import { VPN_REASONS } from '../../vpn/ending.ts';
import { type BusInterface, type Call, property } from '../bus/interface.ts';
import { NO_OBJECT } from '../bus/tree.ts';
import { managerError } from '../errors.ts';
import type { Model } from '../model.ts';
import { NM } from '../names.ts';
import { namesOf } from '../visibility.ts';

/** `NMVpnConnectionState`, which has no state for a VPN on its way down. */
const VPN_STATES: Readonly<Record<Exclude<VpnStage, 'deactivating'>, number>> = {
  prepare: 1,
  'need-auth': 2,
  connect: 3,
  'ip-config': 4,
  'pre-up': 4,
  activated: 5,
  failed: 6,
  disconnected: 7,
};

export const vpnReason = ({ ending }: VpnConnection): number => VPN_REASONS[ending?.reason ?? 'none'];

export const VPN_CONNECTION: BusInterface<{ readonly vpn?: VpnConnection }> = {
  name: `${NM}.VPN.Connection`,
  properties: {
    VpnState: property('u', ({ vpn }) => vpn && VPN_STATES[vpn.stage === 'deactivating' ? vpn.lastStage : vpn.stage]),
    Banner: property('s', ({ vpn }) => vpn?.config?.banner ?? ''),
  },
  signals: {
    VpnStateChanged: {
      args: 'state:u reason:u',
      follows: (_, announced) => announced.VpnState?.value,
      bodies: (state: number, _, { vpn }) => [[state, vpn && vpnReason(vpn)]],
    },
  },
};

/** A client may name the VPN's base by its active connection, as the specific object, or by its device. */
export async function activateVpn(
  model: Model,
  uuid: string,
  [device, specificObject]: [DeviceView | undefined, string],
  call: Call,
): Promise<ActivationView> {
  const { vpns, platform } = model.services;
  const [userName] = namesOf(platform.files, await call.uid());
  const named = model.activations.find((each) => model.activationPath(each) === specificObject);
  if (specificObject !== NO_OBJECT && !named)
    throw managerError('ConnectionNotActive', `${specificObject}, which the VPN is to run over, is not active`);
  if (device && named && named.device !== device)
    throw managerError('UnknownDevice', `${specificObject} is not active on ${device.link.name}`);
  return vpns.activate(uuid, device ?? named?.device, userName);
}
