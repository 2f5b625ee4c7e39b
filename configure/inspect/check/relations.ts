import { nearest } from '../../../src/base/text.ts';
import { goesWithoutCarrier } from '../../../src/engine/device/carrier.ts';
import { isStackedType, isVirtual, mtuOf, parentOf, virtualName } from '../../../src/engine/links/index.ts';
import type { DeviceFacts } from '../../../src/net/link.ts';
import { namedLink } from '../../../src/profile/match.ts';
import { isUuid } from '../../../src/profile/uuid.ts';
import { adviceForMac, adviceForName, hasMac } from './machine.ts';
import { autoconnects, type Finding, nameOf, type Subject } from './subject.ts';

/** How the profiles refer to each other: ports to controllers, stacked links to parents. */
export class Relations {
  readonly #subjects: readonly Subject[];
  readonly #devices: readonly DeviceFacts[];
  readonly #byReference = new Map<string, Subject>();
  readonly #controllers = new Set<Subject | undefined>();
  /** These are the names of the existing devices, and of those that profiles create. */
  readonly names: Set<string>;

  /** `subjects` has the preferred ones first. */
  constructor(subjects: readonly Subject[], devices: readonly DeviceFacts[]) {
    this.#subjects = subjects;
    this.#devices = devices;
    this.names = new Set(devices.map(({ name }) => name));
    for (const subject of subjects) this.#byReference.set(subject.profile.connection.uuid, subject);
    for (const subject of subjects) {
      const { profile } = subject;
      const name = this.deviceName(subject);
      if (name !== undefined && !this.#byReference.has(name)) this.#byReference.set(name, subject);
      if (isVirtual(profile)) for (const made of [name, profile.veth?.peer]) if (made) this.names.add(made);
    }
    for (const subject of subjects) this.#controllers.add(this.#controllerOf(subject));
  }

  /** Returns the name of the profile's device, if the profile gives or implies one. */
  deviceName({ profile }: Subject): string | undefined {
    const parent = parentOf(profile);
    if (!parent) return namedLink(profile);
    if ('mac' in parent) return virtualName(profile, this.#devices.find((device) => hasMac(device, parent.mac))?.name);
    const { reference } = parent;
    const named = isUuid(reference)
      ? this.#byReference.get(reference)?.profile.connection['interface-name']
      : reference;
    return virtualName(profile, named);
  }

  /** If two names are equally near to a misspelled one, the one with no profile is more likely meant. */
  get spareNamesFirst(): string[] {
    return [...this.names].sort((a, b) => Number(this.#byReference.has(a)) - Number(this.#byReference.has(b)));
  }

  *check(about: Subject): Generator<Finding> {
    yield* this.#checkController(about);
    yield* this.#checkParent(about);
    yield* this.#checkPorts(about);
    yield* this.#checkLoop(about);
  }

  #controllerOf({ profile }: Subject): Subject | undefined {
    // An Open vSwitch interface often has the name of its port, and wired.ts checks those.
    if (profile.connection['port-type']?.startsWith('ovs-')) return undefined;
    return this.#byReference.get(profile.connection.controller ?? '');
  }

  #parentOf({ profile }: Subject): Subject | undefined {
    const parent = parentOf(profile);
    return parent && 'reference' in parent ? this.#byReference.get(parent.reference) : undefined;
  }

  #adviceForController(reference: string, type: string | undefined): string {
    const fitting = this.#subjects.map(({ profile }) => profile.connection).filter((other) => other.type === type);
    const byId = fitting.find(({ id }) => id === reference)?.['interface-name'];
    if (byId) return `that is a profile's name: write its device, ${byId}, or its UUID`;
    const meant = nearest(
      reference,
      fitting.flatMap(({ uuid, 'interface-name': name }) => [name ?? uuid, uuid]),
    );
    return meant === undefined ? `add a ${type} profile for it` : `did you mean ${meant}?`;
  }

  *#checkController(about: Subject): Generator<Finding> {
    const { controller: value, 'port-type': portType } = about.profile.connection;
    if (value === undefined || portType?.startsWith('ovs-')) return;
    const property = 'connection.controller';
    const controller = this.#controllerOf(about);
    const type = controller?.profile.connection.type;
    if (!controller && this.#devices.some((device) => device.name === value && device.type === portType)) {
      const message = `no profile is for the controller ${value}, though it exists now`;
      const fix = 'add one, unless another program creates it first';
      yield { about, property, message, fix, doubt: true, absence: true };
    } else if (!controller) {
      const fix = this.#adviceForController(value, portType);
      yield { about, property, message: `no profile is for the controller ${value}`, fix, absence: true };
    } else if (type !== portType) {
      const message = `this is a ${portType}'s port, but ${nameOf(controller)} is of type ${type}`;
      yield { about, property, message, fix: 'correct the port type or the controller' };
    }
  }

  *#checkParent(about: Subject): Generator<Finding> {
    const parent = parentOf(about.profile);
    // cards.ts checks the ports of an HSR link.
    if (!parent || about.profile.connection.type === 'hsr') return;
    const { type } = about.profile.connection;
    const property = `${type}.parent`;
    if ('mac' in parent) {
      if (this.#devices.some((device) => hasMac(device, parent.mac))) return;
      const message = `this machine has no parent device with the address ${parent.mac}`;
      const where = `${type === 'infiniband' ? type : 'ethernet'}.mac-address`;
      yield { about, property: where, value: parent.mac, message, fix: adviceForMac(parent.mac, this.#devices) };
      return;
    }
    const { reference: value } = parent;
    const below = this.#parentOf(about);
    if (isUuid(value) && !below) {
      yield {
        about,
        property,
        message: `no profile has the UUID ${value}`,
        fix: "write the parent's device name",
        absence: true,
      };
    } else if (!isUuid(value) && !this.names.has(value)) {
      const fix = adviceForName(
        value,
        [...this.names].filter((name) => name !== this.deviceName(about)),
      );
      yield { about, property, value, message: `this machine has no parent device ${value}`, fix, absence: true };
    }
    const [mtu = 0, limit = Infinity] = [mtuOf(about.profile), below && mtuOf(below.profile)];
    if (below && mtu > limit && isStackedType(type)) {
      const message = `the MTU ${mtu} is above the parent's, ${limit}`;
      yield { about, property: 'ethernet.mtu', message, fix: `lower it, or raise it in ${nameOf(below)}` };
    }
  }

  *#checkPorts(about: Subject): Generator<Finding> {
    const { type, 'interface-name': name } = about.profile.connection;
    // A bridge with a fixed address is often there for virtual machines, which bring their own ports.
    const needsPorts =
      type === 'bond' || type === 'team' || (type === 'bridge' && !goesWithoutCarrier(about.profile, true));
    if (!needsPorts || !autoconnects(about) || this.#controllers.has(about)) return;
    const fix = `add a profile with controller=${name} and port-type=${type}`;
    yield { about, property: 'connection.type', message: `no profile is a port of ${name}`, fix, absence: true };
  }

  *#checkLoop(about: Subject): Generator<Finding> {
    const above = new Set([about]);
    // There is a loop if the chain of controllers leads back to the link itself or to one of its parents.
    for (const upper of above) {
      const controller = this.#controllerOf(upper);
      if (controller === about) yield this.#loop(about, 'connection.controller', 'controller');
      if (controller) above.add(controller);
    }
    const below = new Set([about]);
    for (const lower of below) {
      const parent = this.#parentOf(lower);
      if (parent && above.has(parent)) yield this.#loop(about, `${about.profile.connection.type}.parent`, 'parent');
      if (parent) below.add(parent);
    }
  }

  #loop(about: Subject, property: string, role: string): Finding {
    return { about, property, message: `its ${role} is built on this very device`, fix: `name another ${role}` };
  }
}
