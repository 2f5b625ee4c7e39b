import type { Instant } from '../../base/time.ts';
import type { DeviceAction } from '../../dispatcher/event.ts';
import type { Profile } from '../../profile/profile.ts';
import type { DeviceReport } from '../../state/report.ts';
import type { EngineOptions } from '../api.ts';
import type { Context } from '../context.ts';
import type { ActiveConnection, Device, Ending, Phase } from '../device/device.ts';
import type { Network } from '../device/network.ts';
import type { Progress } from '../progress.ts';
import type { ActivationIp } from './ip-config.ts';
import type { Waiter } from './waiter.ts';

/** What an activation can ask of the layers above it. */
export interface EngineHooks extends Pick<EngineOptions, 'dispatch' | 'startSecondaries'> {
  /** Whether `ifname=` is about to change the names of links. */
  isRenaming(): boolean;
  /** Whether the boot still waits for a link that can come up without DNS. */
  awaitsOtherLinks(): boolean;
  /** Whether an activation is still creating or adopting the link of this name. */
  isMaking(name: string): boolean;
  /** What an earlier process of ours reported about the device. */
  earlierReport(device: Device): DeviceReport | undefined;
  /** The host name to send to DHCP servers. */
  hostname(): string | undefined;
  hasScripts(action: DeviceAction): boolean;
}

/** What a step is given. It must wait only through `until`, `sleepUntil` and `untilDone`. */
export interface StepHost extends Pick<Waiter, 'until' | 'sleepUntil' | 'untilDone'> {
  readonly context: Context;
  readonly network: Network;
  readonly engine: EngineHooks;
  readonly connection: ActiveConnection;
  readonly ip: ActivationIp;
  /** Whether any step has a change under way in the kernel. */
  isBusy(): boolean;
  /** Puts the activation on the virtual link that has been created or found for it. On a card, only IP moves there. */
  bind(index: number, created: boolean): Device;
  /** Ends the time in which the activation is provisional. */
  confirm(): void;
  dispatch(action: DeviceAction): Promise<void>;
  /** Says that the state files and D-Bus are out of date. With `now`, the files are written before this returns. */
  changed(now?: boolean): void;
}

/** One part of an activation. It is made when its turn comes, and lives until the activation ends. */
export interface Step {
  /** The next step starts when this resolves. An error fails the activation. */
  run(): Promise<void>;
  /** This is read for as long as the activation lasts, so a step can still fail it after `run` has resolved. */
  readonly progress?: Progress;
  /** A failure in `progress` is reported, but policy does not count it against the profile. */
  readonly keepsWaiting?: boolean;
  /** A change that the step asked of the kernel is under way, so the activation is not ready yet. */
  readonly isBusy?: boolean;
  /** How the step asks for secrets. An open question shows as `need-auth`, and is taken back when the step ends. */
  readonly prompt?: { readonly isOpen: boolean; cancel(): void };
  /** The step waits for VPNs, which clients see as the state `secondaries`. */
  readonly awaitsSecondaries?: boolean;
  /** What the step has set up would end with this process. */
  readonly needsProcess?: boolean;
  /** As `needsProcess`, but the link stops working without a process, so the runner stays even if it was not asked to. */
  readonly mustStay?: boolean;
  /** Runs in every pass, and returns the step's next deadline after `now`, or Infinity. */
  tick?(now: Instant): Instant;
  /** Follows a changed profile. `changesLink` is false if only addresses and the like have changed. */
  reapply?(changesLink: boolean): Promise<void>;
  /** Steps are undone last first. This is also called if `run` has failed or was cut short. */
  undo?(ending: Ending): Promise<void>;
  /** The process is about to exit, and the network is to stay up. */
  leave?(): Promise<void>;
}

export type StepClass = new (host: StepHost) => Step;

export type StepDefinition = {
  /** The activation enters this phase as the step begins. Without one, it stays in the phase that it is in. */
  readonly phase?: Phase;
  appliesTo?(profile: Profile, engine: EngineHooks): boolean;
} & (
  | { readonly Step: StepClass; readonly load?: undefined }
  /** A feature's code is loaded only once a profile asks for it. */
  | { load(): Promise<StepClass> }
);
