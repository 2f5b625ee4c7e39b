export { dhcp4Machine } from './client.ts';
export { type Dhcp4Lease, dhcp4IpConfig, dhcp4LeaseOptions, restoreDhcp4Lease } from './lease.ts';
export {
  BLANK_DHCP4,
  DHCP4_OPTION,
  DHCP4_TYPE,
  type Dhcp4Message,
  decodeDhcp4,
  dhcp4TypeOf,
  encodeDhcp4,
} from './message.ts';
export {
  type Dhcp4Counters,
  type Dhcp4Event,
  type Dhcp4Options,
  type Dhcp4Packet,
  type Dhcp4State,
  dhcp4Lease,
  dhcp4NeedsSocket,
  dhcp4RequestedAddress,
} from './state.ts';
