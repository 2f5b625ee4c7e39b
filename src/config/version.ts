/** The NetworkManager release whose formats we follow: what `nm-version` tests and D-Bus clients see. */
export const NETWORK_MANAGER_VERSION = '1.58.0';
