import type { Cancel } from '../../../base/time.ts';

/**
 * On the bus, numbers of every width are `number`s, `ay` is a `Uint8Array`, a struct is an array, a dictionary is an
 * object and a variant is this.
 */
export interface Variant {
  readonly signature: string;
  readonly value: unknown;
}

/** `a{sv}`. */
export type Dictionary = Readonly<Record<string, Variant>>;

export const variant = (signature: string, value: unknown): Variant => ({ signature, value });

/** Leaves out the entries that have no value. */
export const dictionary = (entries: Readonly<Record<string, readonly [string, unknown]>>): Dictionary =>
  Object.fromEntries(
    Object.entries(entries).flatMap(([key, [signature, value]]) =>
      value === undefined ? [] : [[key, variant(signature, value)]],
    ),
  );

export function sameValue(a: unknown, b: unknown): boolean {
  if (a === b) return true;
  if (typeof a !== 'object' || typeof b !== 'object' || a === null || b === null) return false;
  if (Array.isArray(a) && Array.isArray(b))
    return a.length === b.length && a.every((item, at) => item === b[at] || sameValue(item, b[at]));
  const keys = Object.keys(a);
  return (
    keys.length === Object.keys(b).length && keys.every((key) => sameValue(Reflect.get(a, key), Reflect.get(b, key)))
  );
}

/** An error reply, sent or received. */
export class BusError extends Error {
  constructor(
    readonly errorName: string,
    message: string,
  ) {
    super(message);
  }
}

export const standardError = (name: string, message: string): BusError =>
  new BusError(`org.freedesktop.DBus.Error.${name}`, message);

export interface Payload {
  readonly signature: string;
  readonly body: readonly unknown[];
}

export interface Address {
  readonly path: string;
  readonly interface: string;
  readonly member: string;
}

export type Outgoing = Address & Partial<Payload>;

/** A call or a signal. A call may leave its `interface` empty. */
export interface Incoming extends Address {
  /** Set by the bus, so it cannot be forged. */
  readonly sender: string;
  readonly signature: string;
  readonly size: number;
  /** Such a signal has passed our match rules, whereas anyone can address one to us. */
  readonly isBroadcast: boolean;
  /** Decoding waits until the caller is known to be worth it. Throws a `BusError`. */
  body(): unknown[];
}

/** nmcli makes a call for each profile, and promises cost more than the answers. So what need not wait does not. */
export type MaybePromise<T> = T | Promise<T>;

export type Handler = (call: Incoming) => MaybePromise<Payload>;

export interface Connection {
  /** Only `destination` and the bus can answer, so it has to be a unique name or the bus's own. */
  call(destination: string, message: Outgoing): Promise<unknown[]>;
  emit(signal: Outgoing): void;
  /** An exception or a rejection becomes an error reply. */
  serve(handler: Handler): void;
  onSignal(listener: (signal: Incoming) => void): Cancel;
  /** Resolves to the reason. */
  readonly closed: Promise<string>;
  close(): Promise<void>;
}

/** The bus's own name and interface. */
export const BUS = 'org.freedesktop.DBus';
export const PROPERTIES = `${BUS}.Properties`;

/** Calls the bus itself, and gives the first value of the reply. */
export async function askBus<T>(
  connection: Connection,
  member: string,
  signature = '',
  ...body: unknown[]
): Promise<T> {
  const address = { path: '/org/freedesktop/DBus', interface: BUS, member };
  return (await connection.call(BUS, { ...address, signature, body }))[0] as T;
}

export const hasErrorName = (error: unknown, name: string): boolean =>
  error instanceof BusError && error.errorName === `${BUS}.Error.${name}`;

/** The unique name of whoever holds a well-known one. */
export async function ownerOf(connection: Connection, name: string): Promise<string | undefined> {
  try {
    return await askBus<string>(connection, 'GetNameOwner', 's', name);
  } catch (error) {
    if (hasErrorName(error, 'NameHasNoOwner')) return undefined;
    throw error;
  }
}
