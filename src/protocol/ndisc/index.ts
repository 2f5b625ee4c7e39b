export { type NdiscEvent, type NdiscOptions, type NdiscState, ndiscMachine } from './discovery.ts';
export { dhcp6ModeOf, type Knowledge, NO_KNOWLEDGE, ndiscIpConfig, recall } from './knowledge.ts';
export { decodeAdvertisement, type RouterAdvertisement } from './message.ts';
