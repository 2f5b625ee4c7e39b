export { type NdiscEvent, type NdiscOptions, type NdiscState, ndiscMachine } from './discovery.ts';
export { decodeAdvertisement, type RouterAdvertisement } from './message.ts';
export { dhcp6ModeOf, NO_ROUTER_INFO, ndiscIpConfig, type RouterInfo, recall } from './router-info.ts';
