import type { Log } from '../base/log.ts';
import type { Instant } from '../base/time.ts';
import type { Config } from '../config/config.ts';
import type { Mac } from '../net/mac.ts';
import type { Platform } from '../platform-api.ts';
import type { BootHints } from '../state/boot-hints.ts';
import type { StateWriter } from '../state/state-writer.ts';
import type { SecretSource } from '../supplicant/secrets.ts';
import type { Behavior } from './behavior.ts';
import type { Identity } from './identity/index.ts';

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
  /** Who is asked for secrets that a profile lacks, in place of the console. */
  secrets?: SecretSource;
  config: Config;
  /** This is true until the first verdict on whether the network is ready. */
  booting: boolean;
  now(): Instant;
  /** Asks for a pass of the engine. */
  wake(): void;
  /** Has the state files, DNS and the host name brought up to date soon. */
  republish(): void;
  isOwnMac(mac: Mac): boolean;
}

export const usesRfcTimers = ({ config, hints }: Context): boolean => config.main.rfcTimers || hints.rfcTimers;
