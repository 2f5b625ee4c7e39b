export { type NdiscEvent, type NdiscOptions, type NdiscState, ndiscMachine } from './discovery.ts';
export { dhcp6ModeOf, type Knowledge, ndiscIpConfig } from './knowledge.ts';
export {
  BLANK_ADVERTISEMENT,
  decodeAdvertisement,
  encodeAdvertisement,
  isSolicitation,
  type RouterAdvertisement,
} from './message.ts';
