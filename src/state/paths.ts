export const RUN_DIRECTORY = '/run/NetworkManager';
export const LIB_DIRECTORY = '/var/lib/NetworkManager';
export const INITRD_DIRECTORY = `${RUN_DIRECTORY}/initrd`;
export const DEVICES_DIRECTORY = `${RUN_DIRECTORY}/devices`;
export const REPORT_PATH = `${RUN_DIRECTORY}/nm-configure-report.json`;
export const LOCK_PATH = `${RUN_DIRECTORY}/nm-configure.lock`;
