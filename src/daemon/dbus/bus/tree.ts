import { MarshalledDictionary } from '../wire/writer.ts';
import { type BusInterface, type BusObject, type Property, type Signal, signatureOf } from './interface.ts';
import { BUS, type Dictionary, type Outgoing, PROPERTIES, sameValue, type Variant, variant } from './message.ts';

export const OBJECT_MANAGER = `${BUS}.ObjectManager`;

/** The path that stands for no object. */
export const NO_OBJECT = '/';

/** One interface of one object, as clients last heard of it. */
interface Facet {
  readonly values: Record<string, Variant>;
  /** What each signal follows, by the signal's name. */
  readonly followed: Record<string, unknown>;
}

interface Node {
  object: BusObject;
  readonly facets: Record<string, Facet>;
  /** All of the values, from when a client last fetched them until one changes. */
  marshalled?: MarshalledDictionary;
}

/**
 * The exported objects, with the signals that keep clients' copies current. libnm treats a reference to an object
 * that it has not been shown as a fault, so such references are held back until the object is there.
 */
export class ObjectTree {
  readonly #nodes = new Map<string, Node>();
  #leaving = new Set<string>();
  #marshalled: MarshalledDictionary | undefined;

  constructor(
    readonly root: string,
    private readonly emit: (signal: Outgoing) => void,
  ) {}

  get paths(): string[] {
    return [...this.#nodes.keys()];
  }

  find(path: string): BusObject | undefined {
    return this.#nodes.get(path)?.object;
  }

  /** By interface. */
  values(path: string): Record<string, Dictionary> {
    const facets = Object.entries(this.#nodes.get(path)?.facets ?? {});
    return Object.fromEntries(facets.map(([name, { values }]) => [name, values]));
  }

  /** As `values`, and kept until one of them changes. */
  marshalled(path: string): MarshalledDictionary | undefined {
    const node = this.#nodes.get(path);
    if (node) node.marshalled ??= new MarshalledDictionary('a{sa{sv}}', this.values(path));
    return node?.marshalled;
  }

  /** The values of every object, by path. Each run of nmcli starts by fetching them. */
  managedObjects(): MarshalledDictionary {
    if (!this.#marshalled) {
      const objects: Record<string, MarshalledDictionary | undefined> = {};
      for (const path of this.#nodes.keys()) objects[path] = this.marshalled(path);
      this.#marshalled = new MarshalledDictionary('a{oa{sa{sv}}}', objects);
    }
    return this.#marshalled;
  }

  /** Adds these objects or brings them up to date, and leaves the others alone. */
  update(objects: readonly BusObject[]): void {
    for (const object of objects) if (!this.#nodes.has(object.path)) this.#add(object);
    for (const object of objects) this.#refresh(object);
  }

  /** As `update`, and removes all others. */
  replace(objects: readonly BusObject[]): void {
    this.#leaving = new Set(this.#nodes.keys());
    for (const { path } of objects) this.#leaving.delete(path);
    this.update(objects);
    for (const path of this.#leaving) this.#release(path);
    for (const path of this.#leaving) this.#remove(path);
    this.#leaving.clear();
  }

  #exists(path: string): boolean {
    return this.#nodes.has(path) && !this.#leaving.has(path);
  }

  /** The value without its references to objects that clients do not know. */
  #resolved(signature: string, value: unknown): unknown {
    if (signature === 'o') return this.#exists(value as string) ? value : NO_OBJECT;
    return signature === 'ao' ? (value as string[]).filter((path) => this.#exists(path)) : value;
  }

  /** The properties that differ from `known`, if any. This runs for every object, so it allocates only for those. */
  #changes({ properties }: BusInterface<unknown>, subject: unknown, known: Dictionary): Dictionary | undefined {
    let changes: Record<string, Variant> | undefined;
    for (const name in properties) {
      const { signature, get } = properties[name] as Property<unknown>;
      const value = this.#resolved(signature, get(subject));
      const before = known[name];
      if (before && (value === before.value || sameValue(value, before.value))) continue;
      changes ??= {};
      changes[name] = variant(signature, value);
    }
    return changes;
  }

  #add(object: BusObject): void {
    const { path, subject } = object;
    const facets: Record<string, Facet> = {};
    for (const definition of object.interfaces) {
      const values = { ...this.#changes(definition, subject, {}) };
      const followed: Record<string, unknown> = {};
      for (const [member, { follows }] of Object.entries(definition.signals ?? {}))
        followed[member] = follows?.(subject, values);
      facets[definition.name] = { values, followed };
    }
    this.#nodes.set(path, { object, facets });
    this.#marshalled = undefined;
    this.#announce('InterfacesAdded', 'oa{sa{sv}}', [path, this.values(path)]);
  }

  #refresh(object: BusObject): void {
    const { path, subject } = object;
    const node = this.#nodes.get(path);
    if (!node) return;
    const shown = node.object.subject;
    node.object = object;
    if (object.isImmutable && (subject === shown || sameValue(subject, shown))) return;
    for (const definition of object.interfaces) {
      const { name, signals } = definition;
      const facet = node.facets[name];
      if (!facet) continue;
      const changes = this.#changes(definition, subject, facet.values);
      if (changes) this.#change(node, name, facet, changes);
      for (const member in signals) {
        const { args, follows, bodies } = signals[member] as Signal<unknown>;
        const now = follows?.(subject, facet.values);
        const before = facet.followed[member];
        facet.followed[member] = now;
        if (sameValue(now, before)) continue;
        for (const body of bodies?.(now as never, before as never, subject) ?? [[]])
          this.emit({ path, interface: name, member, signature: signatureOf(args), body });
      }
    }
  }

  #change(node: Node, name: string, { values }: Facet, changes: Dictionary): void {
    Object.assign(values, changes);
    node.marshalled = undefined;
    this.#marshalled = undefined;
    const { path } = node.object;
    const body = [name, changes, []];
    this.emit({ path, interface: PROPERTIES, member: 'PropertiesChanged', signature: 'sa{sv}as', body });
  }

  /** Objects that go together may refer to each other. */
  #release(path: string): void {
    const node = this.#nodes.get(path);
    if (!node) return;
    for (const [name, facet] of Object.entries(node.facets)) {
      const changes = Object.entries(facet.values).flatMap(([key, { signature, value }]) => {
        const resolved = this.#resolved(signature, value);
        return sameValue(resolved, value) ? [] : [[key, variant(signature, resolved)]];
      });
      if (changes.length > 0) this.#change(node, name, facet, Object.fromEntries(changes));
    }
  }

  #remove(path: string): void {
    const interfaces = this.find(path)?.interfaces ?? [];
    for (const { name, signals = {} } of interfaces)
      for (const [member, { onRemoval }] of Object.entries(signals))
        if (onRemoval) this.emit({ path, interface: name, member });
    this.#nodes.delete(path);
    this.#marshalled = undefined;
    this.#announce('InterfacesRemoved', 'oas', [path, interfaces.map(({ name }) => name)]);
  }

  #announce(member: string, signature: string, body: unknown[]): void {
    this.emit({ path: this.root, interface: OBJECT_MANAGER, member, signature, body });
  }
}
