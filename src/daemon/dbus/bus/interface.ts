import type { Dictionary } from './message.ts';

/** Arguments as `name:signature`, with spaces between them. */
export type Arguments = string;

export const argumentsOf = (list: Arguments = ''): { name: string; signature: string }[] =>
  Array.from(list.matchAll(/(\w+):(\S+)/g), ([, name = '', signature = '']) => ({ name, signature }));

/** Every call needs two of these, and the lists are constants of the program. */
const signatures = new Map<Arguments, string>();

export function signatureOf(list: Arguments = ''): string {
  let signature = signatures.get(list);
  if (signature === undefined) {
    signature = list.replace(/\s*\w+:/g, '');
    signatures.set(list, signature);
  }
  return signature;
}

/** What the audit log says of the things that a request is about. */
export type Details = Record<string, string | number | undefined>;

export interface Call {
  /** The caller's unique name. */
  readonly sender: string;
  /** The handler adds what it learns. */
  readonly details: Details;
  /** The caller's user id, as the bus knows it. */
  uid(): Promise<number>;
  /** What the caller could do, without prompting anyone. */
  verdict(action: string): Promise<'yes' | 'auth' | 'no'>;
}

/** Nothing can be declared without saying who may use it. */
export type Access =
  | 'anyone'
  | {
      /** All of these polkit actions. With none, only root may. */
      readonly actions: readonly string[];
      /** Its name in the audit log. */
      readonly operation: string;
    };

export interface Method<T> {
  readonly in?: Arguments;
  readonly out?: Arguments;
  readonly access: Access;
  /** Returns the one result, or an array of several. */
  run(subject: T, args: never, call: Call): unknown;
}

export interface Property<T> {
  readonly signature: string;
  get(subject: T): unknown;
  readonly write?: { readonly access: Access; set(subject: T, value: never): unknown };
}

/** A signal is sent when something that it follows has changed, or when its object goes. */
export interface Signal<T> {
  readonly args?: Arguments;
  readonly onRemoval?: boolean;
  /** `announced` is what clients know of the interface's properties. */
  follows?(subject: T, announced: Dictionary): unknown;
  /** One signal per body. The default is a single one with no arguments. */
  bodies?(now: never, before: never, subject: T): unknown[][];
}

export interface BusInterface<T> {
  readonly name: string;
  readonly properties?: Readonly<Record<string, Property<T>>>;
  readonly methods?: Readonly<Record<string, Method<T>>>;
  readonly signals?: Readonly<Record<string, Signal<T>>>;
  /** The error name of a refusal. */
  readonly denial?: string;
  details?(subject: T): Details;
}

export interface BusObject {
  readonly path: string;
  readonly subject: unknown;
  readonly interfaces: readonly BusInterface<unknown>[];
  /** Its properties come from a subject that never changes, so they are read again only for one that differs. */
  readonly isImmutable?: boolean;
}

export const busObject = <T>(path: string, subject: T, ...interfaces: BusInterface<T>[]): BusObject => ({
  path,
  subject,
  interfaces,
});

export const immutable = (object: BusObject): BusObject => ({ ...object, isImmutable: true });

export const property = <T>(signature: string, get: (subject: T) => unknown): Property<T> => ({ signature, get });

export const constant = (signature: string, value: unknown): Property<unknown> => property(signature, () => value);

/** A signal for each path that joins or leaves the list in the property `name`. */
export function membership(name: string, args: Arguments, change: 'joined' | 'left'): Signal<unknown> {
  const lacking = (paths: string[], others: ReadonlySet<string>): string[][] =>
    paths.filter((path) => !others.has(path)).map((path) => [path]);
  return {
    args,
    follows: (_, announced) => announced[name]?.value,
    bodies: (now: string[], before: string[]) =>
      change === 'joined' ? lacking(now, new Set(before)) : lacking(before, new Set(now)),
  };
}

/** A member by a name that a caller chose. */
export const memberOf = <T>(members: Readonly<Record<string, T>> | undefined, name: string): T | undefined =>
  members && Object.hasOwn(members, name) ? members[name] : undefined;
