/** The NetworkManager release whose formats we follow, with which the `nm-version` tests in `[.config]` compare. */
export const NETWORK_MANAGER_VERSION = '1.58.0';
