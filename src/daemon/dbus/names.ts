/** The bus name, and the stem of every interface, error and polkit action. */
export const NM = 'org.freedesktop.NetworkManager';

/** Where the object manager is. */
export const ROOT_PATH = '/org/freedesktop';
export const MANAGER_PATH = `${ROOT_PATH}/NetworkManager`;

/** `NMState`. */
export const MANAGER_STATES = {
  asleep: 10,
  disconnected: 20,
  disconnecting: 30,
  connecting: 40,
  'connected-local': 50,
  'connected-site': 60,
  'connected-global': 70,
} as const;
