import { parseSignature } from '../wire/signature.ts';
import {
  type Access,
  type BusInterface,
  type Call,
  type Details,
  type Method,
  memberOf,
  type Property,
  signatureOf,
} from './interface.ts';
import { childrenOf, introspect } from './introspect.ts';
import {
  BUS,
  type Incoming,
  type MaybePromise,
  type Payload,
  PROPERTIES,
  standardError,
  type Variant,
} from './message.ts';
import { OBJECT_MANAGER, type ObjectTree } from './tree.ts';

/** Calls that anyone may make take a name or two. Decoding more would only cost us time. */
const MAX_OPEN_CALL_BYTES = 16 * 1024;

export interface Request {
  readonly sender: string;
  readonly access: Access;
  readonly denial: string | undefined;
  readonly details: Details;
}

/** Runs `perform` if the sender may, and rejects otherwise. */
export type Guard = (request: Request, perform: (call: Call) => unknown) => MaybePromise<unknown>;

function payloadOf(signature: string, result: unknown): Payload {
  const { length } = parseSignature(signature);
  return { signature, body: length > 1 ? (result as unknown[]) : length ? [result] : [] };
}

/** Finds the method or property that a call is for, checks its arguments, and runs it under the guard. */
export class Dispatcher {
  readonly #everywhere: readonly BusInterface<string>[];
  readonly #objectManager: BusInterface<string>;

  constructor(
    private readonly tree: ObjectTree,
    private readonly guard: Guard,
    machineId: () => string,
  ) {
    const open = (args: string, out: string, run: Method<string>['run']): Method<string> => ({
      in: args,
      out,
      access: 'anyone',
      run,
    });
    this.#everywhere = [
      {
        name: PROPERTIES,
        methods: {
          Get: open('interface_name:s property_name:s', 'value:v', (path, [name, key]: [string, string]) => {
            return tree.values(path)[this.#property(path, name, key).owner.name]?.[key];
          }),
          GetAll: open('interface_name:s', 'properties:a{sv}', (path, [name]: [string]) => {
            const values = tree.values(path);
            return Object.assign({}, ...this.#named(path, name).map((definition) => values[definition.name]));
          }),
          // The property decides who may.
          Set: open('interface_name:s property_name:s value:v', '', (path, args: [string, string, Variant], call) =>
            this.#set(call.sender, path, ...args),
          ),
        },
        signals: { PropertiesChanged: { args: 'interface_name:s changed:a{sv} invalidated:as' } },
      },
      {
        name: `${BUS}.Introspectable`,
        methods: {
          Introspect: open('', 'xml_data:s', (path) => introspect(this.#at(path), childrenOf(path, tree.paths))),
        },
      },
      {
        name: `${BUS}.Peer`,
        methods: { Ping: open('', '', () => {}), GetMachineId: open('', 'machine_uuid:s', machineId) },
      },
    ];
    this.#objectManager = {
      name: OBJECT_MANAGER,
      methods: {
        // They are read as the reply is sent, so that it is never older than a signal that went out before it.
        GetManagedObjects: open('', 'objects:a{oa{sa{sv}}}', () => () => tree.managedObjects()),
      },
      signals: {
        InterfacesAdded: { args: 'object_path:o interfaces_and_properties:a{sa{sv}}' },
        InterfacesRemoved: { args: 'object_path:o interfaces:as' },
      },
    };
  }

  answer(message: Incoming): MaybePromise<Payload> {
    const { path, member, sender } = message;
    const owner = this.#named(path, message.interface).find(({ methods }) => memberOf(methods, member));
    const method = memberOf(owner?.methods, member);
    if (!owner || !method) throw standardError('UnknownMethod', `${path} has no method ${member}`);
    const expected = signatureOf(method.in);
    if (message.signature !== expected)
      throw standardError('InvalidArgs', `${member} takes (${expected}), not (${message.signature})`);
    if (method.access === 'anyone' && message.size > MAX_OPEN_CALL_BYTES)
      throw standardError('LimitsExceeded', `the arguments of ${member} are too long`);

    const result = this.#guarded(sender, path, owner, method.access, (subject, call) =>
      method.run(subject, message.body() as never, call),
    );
    const signature = signatureOf(method.out);
    return result instanceof Promise
      ? result.then((value) => payloadOf(signature, value))
      : payloadOf(signature, result);
  }

  #at(path: string): BusInterface<unknown>[] {
    const own = path === this.tree.root ? [this.#objectManager] : this.tree.find(path)?.interfaces;
    if (!own && childrenOf(path, this.tree.paths).length === 0)
      throw standardError('UnknownObject', `there is no object ${path}`);
    return [...this.#everywhere, ...(own ?? [])];
  }

  /** An empty name stands for every interface. */
  #named(path: string, name: string): BusInterface<unknown>[] {
    const own = this.tree.find(path)?.interfaces.find((definition) => definition.name === name);
    if (own) return [own];
    const found = this.#at(path).filter((definition) => name === '' || definition.name === name);
    if (found.length === 0) throw standardError('UnknownInterface', `${path} has no interface ${name}`);
    return found;
  }

  #property(path: string, name: string, key: string): Property<unknown> & { owner: BusInterface<unknown> } {
    for (const owner of this.#named(path, name)) {
      const found = memberOf(owner.properties, key);
      if (found) return { ...found, owner };
    }
    throw standardError('UnknownProperty', `${path} has no property ${key}`);
  }

  #set(sender: string, path: string, name: string, key: string, given: Variant): MaybePromise<unknown> {
    const { owner, signature, write } = this.#property(path, name, key);
    if (!write) throw standardError('PropertyReadOnly', `${key} cannot be set`);
    if (given.signature !== signature)
      throw standardError('InvalidArgs', `${key} has the type ${signature}, not ${given.signature}`);
    return this.#guarded(sender, path, owner, write.access, (subject, { details }) => {
      details.arg = typeof given.value === 'object' ? key : `${key}:${given.value}`;
      return write.set(subject, given.value as never);
    });
  }

  #guarded(
    sender: string,
    path: string,
    owner: BusInterface<unknown>,
    access: Access,
    perform: (subject: unknown, call: Call) => unknown,
  ): MaybePromise<unknown> {
    const subject = (): unknown => {
      if (owner === this.#objectManager || this.#everywhere.includes(owner)) return path;
      const object = this.tree.find(path);
      if (!object) throw standardError('UnknownObject', `${path} has gone`);
      return object.subject;
    };
    // What anyone may do is not audited.
    const details = access === 'anyone' ? undefined : owner.details?.(subject());
    const request = { sender, access, denial: owner.denial, details: details ?? {} };
    // Consent can take minutes, in which the object may change or go.
    return this.guard(request, (call) => perform(subject(), call));
  }
}
