import type { LogInFailure } from '../supplicant/failure.ts';

/** How far something has got. `problem` is printed after the device's name, and says where it is stuck and what to try. */
export type Progress =
  | { readonly state: 'ready' }
  | {
      readonly state: 'waiting' | 'failed';
      readonly problem: () => string;
      /** It cannot go on until a name server answers, so it will not be the link that brings one. */
      readonly needsDns?: boolean;
      readonly duplicate?: boolean;
      /** What D-Bus clients are told of a failure, where the phase of the activation does not imply it. */
      readonly reason?: 'dcb-fcoe-failed' | 'sriov-configuration-failed' | 'secondary-connection-failed' | LogInFailure;
      /** The cause lies in the network, so the same profile may work later. */
      readonly temporary?: boolean;
    };

export const READY: Progress = { state: 'ready' };

export const waiting = (problem: () => string): Progress => ({ state: 'waiting', problem });
export const failed = (problem: () => string): Progress => ({ state: 'failed', problem });
export const waitingUnless = (overdue: boolean, problem: () => string): Progress =>
  overdue ? { state: 'failed', problem, temporary: true } : waiting(problem);

export const problemOf = (progress: Progress): string | undefined =>
  progress.state === 'ready' ? undefined : progress.problem();

export function duplicateAddress(address: string, rival?: string): Progress {
  const holder = rival === undefined ? 'another host' : `the host ${rival}`;
  const problem = `${address} is a duplicate: ${holder} already uses it; give one of the two another address`;
  return { state: 'failed', problem: () => problem, duplicate: true, temporary: true };
}
