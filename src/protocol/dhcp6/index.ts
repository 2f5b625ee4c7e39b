export { dhcp6Machine } from './client.ts';
export { type Binding, type Dhcp6Lease, dhcp6IpConfig, dhcp6LeaseOptions } from './lease.ts';
export {
  type Association,
  associationOption,
  associationsOf,
  DHCP6_OPTION,
  DHCP6_STATUS,
  DHCP6_TYPE,
  type Dhcp6Message,
  type Dhcp6Option,
  decodeDhcp6,
  encodeDhcp6,
  optionValue,
  SUCCESS,
  statusOption,
} from './message.ts';
export {
  type Dhcp6Counters,
  type Dhcp6Event,
  type Dhcp6Options,
  type Dhcp6State,
  dhcp6Lease,
  dhcp6NeedsSocket,
} from './state.ts';
