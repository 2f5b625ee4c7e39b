import type { Instant } from '../base/time.ts';
import type { Config } from '../config/config.ts';
import type { Identity } from '../identity/index.ts';
import type { Mac } from '../net/mac.ts';
import type { StateWriter } from '../state/state-writer.ts';
import type { EngineOptions } from './api.ts';
import type { Behavior } from './behavior.ts';

/** What all parts of one engine share. */
export interface Context
  extends Pick<EngineOptions, 'platform' | 'log' | 'stays' | 'hints' | 'kernelArguments' | 'dns' | 'secrets'> {
  readonly behavior: Behavior;
  readonly startedAt: Instant;
  readonly identity: Identity;
  readonly writer: StateWriter;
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

/** What a DHCP client or router discovery needs to choose its retransmission times. */
export const timersOf = (context: Context): { rfcTimers: boolean; bootWaits(): boolean } => ({
  rfcTimers: usesRfcTimers(context),
  bootWaits: () => context.booting,
});

/** Whether changes are logged and published as they happen. During a runner's start-up, its verdict sums them up. */
export const reportsAtOnce = ({ behavior, booting }: Context): boolean => behavior.reportsDuringStartup || !booting;
