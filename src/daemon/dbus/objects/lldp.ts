import type { LldpNeighbor } from '../../../protocol/lldp/frame.ts';
import { type Dictionary, dictionary } from '../bus/message.ts';

const listOf = (items: readonly Dictionary[]): [string, unknown] => ['aa{sv}', items.length > 0 ? items : undefined];

/** One entry of `LldpNeighbors`, under NetworkManager's names. */
export function encodeNeighbor(neighbor: LldpNeighbor): Dictionary {
  const { chassis, port, vlans, protocolVlans, macPhy, power } = neighbor;
  return dictionary({
    raw: ['ay', neighbor.raw],
    destination: ['s', neighbor.destination],
    'chassis-id-type': ['u', chassis.type],
    'chassis-id': ['s', chassis.text],
    'port-id-type': ['u', port.type],
    'port-id': ['s', port.text],
    'port-description': ['s', neighbor.portDescription],
    'system-name': ['s', neighbor.systemName],
    'system-description': ['s', neighbor.systemDescription],
    'system-capabilities': ['u', neighbor.capabilities],
    'management-addresses': listOf(
      neighbor.managementAddresses.map(({ subtype, address, interfaceSubtype, interfaceNumber, objectId }) =>
        dictionary({
          'address-subtype': ['u', subtype],
          address: ['ay', address],
          'interface-number-subtype': ['u', interfaceSubtype],
          'interface-number': ['u', interfaceNumber],
          'object-id': ['ay', objectId.length > 0 ? objectId : undefined],
        }),
      ),
    ),
    'ieee-802-1-pvid': ['u', neighbor.portVlan],
    'ieee-802-1-ppvid': ['u', protocolVlans[0]?.id],
    'ieee-802-1-ppvid-flags': ['u', protocolVlans[0]?.flags],
    'ieee-802-1-ppvids': listOf(
      protocolVlans.map(({ id, flags }) => dictionary({ ppvid: ['u', id], flags: ['u', flags] })),
    ),
    'ieee-802-1-vid': ['u', vlans[0]?.id],
    'ieee-802-1-vlan-name': ['s', vlans[0]?.name],
    'ieee-802-1-vlans': listOf(vlans.map(({ id, name }) => dictionary({ vid: ['u', id], name: ['s', name] }))),
    'ieee-802-3-mac-phy-conf': [
      'a{sv}',
      macPhy &&
        dictionary({
          autoneg: ['u', macPhy.autoneg],
          'pmd-autoneg-cap': ['u', macPhy.advertised],
          'operational-mau-type': ['u', macPhy.mauType],
        }),
    ],
    'ieee-802-3-power-via-mdi': [
      'a{sv}',
      power &&
        dictionary({
          'mdi-power-support': ['u', power.support],
          'pse-power-pair': ['u', power.pair],
          'power-class': ['u', power.powerClass],
        }),
    ],
    'ieee-802-3-max-frame-size': ['u', neighbor.maxFrameSize],
    'mud-url': ['s', neighbor.mudUrl],
  });
}
