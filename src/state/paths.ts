import { RUN_DIRECTORY } from '../config/paths.ts';

export { RUN_DIRECTORY, STATE_DIRECTORY as LIB_DIRECTORY } from '../config/paths.ts';

export const INITRD_DIRECTORY = `${RUN_DIRECTORY}/initrd`;
export const DEVICES_DIRECTORY = `${RUN_DIRECTORY}/devices`;
export const SHARING_DIRECTORY = `${RUN_DIRECTORY}/nm-configure-sharing`;
export const REPORT_PATH = `${RUN_DIRECTORY}/nm-configure-report.json`;
export const LOCK_PATH = `${RUN_DIRECTORY}/nm-configure.lock`;
