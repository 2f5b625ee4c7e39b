import { type BusInterface, type BusObject, signatureOf } from './interface.ts';
import { BUS, type Dictionary, type Outgoing, PROPERTIES, sameValue, type Variant, variant } from './message.ts';

export const OBJECT_MANAGER = `${BUS}.ObjectManager`;

/** The path that stands for no object. */
export const NO_OBJECT = '/';

/** One interface of one object, as clients last heard of it. */
interface Facet {
  readonly values: Record<string, Variant>;
  readonly followed: Map<string, unknown>;
}

interface Node {
  object: BusObject;
  readonly facets: Map<string, Facet>;
}

/**
 * The exported objects, with the signals that keep clients' copies current. libnm treats a reference to an object
 * that it has not been shown as a fault, so such references are held back until the object is there.
 */
export class ObjectTree {
  readonly #nodes = new Map<string, Node>();
  #leaving = new Set<string>();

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
    return Object.fromEntries(Array.from(this.#nodes.get(path)?.facets ?? [], ([name, { values }]) => [name, values]));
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

  #resolved({ signature, value }: Variant): Variant {
    const exists = (path: string): boolean => this.#nodes.has(path) && !this.#leaving.has(path);
    if (signature === 'o') return variant(signature, exists((value ?? NO_OBJECT) as string) ? value : NO_OBJECT);
    return variant(signature, signature === 'ao' ? (value as string[]).filter(exists) : value);
  }

  #read({ properties = {} }: BusInterface<unknown>, subject: unknown): Record<string, Variant> {
    const values: Record<string, Variant> = {};
    for (const [name, { signature, get }] of Object.entries(properties))
      values[name] = this.#resolved(variant(signature, get(subject)));
    return values;
  }

  #add(object: BusObject): void {
    const { path, subject } = object;
    const facets = new Map<string, Facet>();
    for (const definition of object.interfaces) {
      const values = this.#read(definition, subject);
      const signals = Object.entries(definition.signals ?? {});
      const followed = new Map(signals.map(([name, { follows }]) => [name, follows?.(subject, values)]));
      facets.set(definition.name, { values, followed });
    }
    this.#nodes.set(path, { object, facets });
    this.#announce('InterfacesAdded', 'oa{sa{sv}}', [path, this.values(path)]);
  }

  #refresh(object: BusObject): void {
    const { path, subject } = object;
    const node = this.#nodes.get(path);
    if (!node) return;
    node.object = object;
    for (const definition of object.interfaces) {
      const facet = node.facets.get(definition.name);
      if (!facet) continue;
      this.#change(path, definition.name, facet, this.#read(definition, subject));
      for (const [member, { args, follows, bodies }] of Object.entries(definition.signals ?? {})) {
        const [now, before] = [follows?.(subject, facet.values), facet.followed.get(member)];
        facet.followed.set(member, now);
        if (sameValue(now, before)) continue;
        for (const body of bodies?.(now as never, before as never, subject) ?? [[]])
          this.emit({ path, interface: definition.name, member, signature: signatureOf(args), body });
      }
    }
  }

  #change(path: string, name: string, { values }: Facet, next: Dictionary): void {
    const changes = Object.entries(next).filter(([key, { value }]) => !sameValue(value, values[key]?.value));
    if (changes.length === 0) return;
    const changed = Object.fromEntries(changes);
    Object.assign(values, changed);
    const body = [name, changed, []];
    this.emit({ path, interface: PROPERTIES, member: 'PropertiesChanged', signature: 'sa{sv}as', body });
  }

  /** Objects that go together may refer to each other. */
  #release(path: string): void {
    for (const [name, facet] of this.#nodes.get(path)?.facets ?? []) {
      const resolved = Object.entries(facet.values).map(([key, value]) => [key, this.#resolved(value)]);
      this.#change(path, name, facet, Object.fromEntries(resolved));
    }
  }

  #remove(path: string): void {
    const interfaces = this.find(path)?.interfaces ?? [];
    for (const { name, signals = {} } of interfaces)
      for (const [member, { onRemoval }] of Object.entries(signals))
        if (onRemoval) this.emit({ path, interface: name, member });
    this.#nodes.delete(path);
    this.#announce('InterfacesRemoved', 'oas', [path, interfaces.map(({ name }) => name)]);
  }

  #announce(member: string, signature: string, body: unknown[]): void {
    this.emit({ path: this.root, interface: OBJECT_MANAGER, member, signature, body });
  }
}
