import type { Log } from '../base/log.ts';
import type { Platform } from '../base/platform.ts';
import type { Instant } from '../base/time.ts';
import type { Config } from '../config/config.ts';
import type { Mac } from '../net/mac.ts';
import type { BootHints } from '../state/boot-hints.ts';
import type { StateWriter } from '../state/state-writer.ts';
import type { Behavior } from './behavior.ts';
import type { Metrics } from './device/metrics.ts';
import type { Identity } from './identity/index.ts';
import type { Multipath } from './ip/multipath.ts';

/** What all parts of one engine share. */
export interface Context {
  readonly platform: Platform;
  readonly log: Log;
  readonly behavior: Behavior;
  readonly stays: boolean;
  readonly hints: BootHints;
  readonly kernelArguments: readonly string[];
  readonly identity: Identity;
  readonly writer: StateWriter;
  readonly metrics: Metrics;
  readonly multipath: Multipath;
  /** Who wants each routing rule, by its key: two profiles may ask for the same one. */
  readonly sharedRules: Map<string, Set<object>>;
  config: Config;
  /** Someone waits for the network: true until it is known to be ready or not. */
  booting: boolean;
  /** Asks for a pass. */
  wake(): void;
  /** Where the deadline is still ahead, a pass will run at it. */
  passed(deadline: Instant): boolean;
  /** Has the state files, DNS and the host name brought up to date soon. */
  republish(): void;
  isOwnMac(mac: Mac): boolean;
}

export const usesRfcTimers = ({ config, hints }: Context): boolean => config.main.rfcTimers || hints.rfcTimers;
