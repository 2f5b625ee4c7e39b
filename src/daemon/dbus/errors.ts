import { UsageError } from '../../base/errors.ts';
import { EngineError } from '../../engine/api.ts';
import { BusError } from './bus/message.ts';
import { NM } from './names.ts';

const domain =
  (prefix: string) =>
  (name: string, message: string): BusError =>
    new BusError(`${prefix}.${name}`, message);

export const managerError = domain(NM);
export const deviceError = domain(`${NM}.Device`);
export const settingsError = domain(`${NM}.Settings`);
export const profileError = domain(`${NM}.Settings.Connection`);
export const agentError = domain(`${NM}.AgentManager`);

const ENGINE_ERRORS: Readonly<Record<EngineError['code'], string>> = {
  'unknown-profile': 'UnknownConnection',
  'unknown-device': 'UnknownDevice',
  'not-available': 'ConnectionNotAvailable',
  'not-active': 'Device.NotActive',
  'not-software': 'Device.NotSoftware',
  incompatible: 'Device.IncompatibleConnection',
  disabled: 'ConnectionNotAvailable',
};

/** Gives the errors of the engine and the daemon NetworkManager's names. Undefined for one that nobody expected. */
export function asBusError(error: unknown): BusError | undefined {
  if (error instanceof EngineError) return managerError(ENGINE_ERRORS[error.code], error.message);
  if (error instanceof UsageError) return managerError('InvalidArguments', error.message);
  return error instanceof BusError ? error : undefined;
}

/** Refuses flags that a later NetworkManager may define, as ignoring one could do harm. */
export function checkFlags(flags: number, known: number, refuse = managerError, name = 'InvalidArguments'): void {
  const unknown = (flags & ~known) >>> 0;
  if (unknown !== 0) throw refuse(name, `the flags 0x${unknown.toString(16)} are not supported`);
}
