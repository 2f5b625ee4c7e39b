import type { Attribute } from '../../net/attributes.ts';
import type { Family } from '../../net/ip.ts';
import type { Route, RoutingRule } from '../../net/ip-config.ts';
import type { Link } from '../../net/link.ts';
import type { Mac } from '../../net/mac.ts';
import type { DraftProfile, Profile } from '../../profile/profile.ts';
import type { Context } from '../context.ts';

/** Netlink attributes in the order to apply them, by the profile property that each stands for. */
export type Options = Readonly<Record<string, Attribute | undefined>>;

export interface LinkContext extends Pick<Context, 'platform' | 'log' | 'identity'> {
  readonly profile: Profile;
  readonly name: string;
  readonly parent?: Link;
  /** A new stacked link starts with this MTU. */
  readonly parentMtu?: number;
  /** A controller takes this address, which is that of its first listed port. `cloned-mac-address` wins over it. */
  readonly mac?: Mac;
  /** An earlier run made the link of this name, so it may be made anew where it cannot be changed. */
  readonly owned?: boolean;
}

/** `reference` is an interface name or a profile's UUID. */
export type Parent = { readonly reference: string } | { readonly mac: Mac };

export interface ExtraRouting {
  readonly routes: readonly Route[];
  readonly rules: readonly RoutingRule[];
}

/** The link that a profile asks the kernel for. */
export interface Blueprint {
  readonly kind: string;
  /** The kernel module, where its name is not the kind's. */
  readonly module?: string;
  /** Loading the module makes links that nobody asked for. */
  readonly makesStrays?: boolean;
  /** The link has no Ethernet address, so `cloned-mac-address` is not sent when it is created. */
  readonly lacksMac?: boolean;
  readonly parent?: Link;
  /** A new link gets this MTU in place of the kernel's choice. */
  readonly mtu?: number;
  /** These options can be given only to a new link. */
  readonly fixed?: Options;
  /** These are set on a new link, and changed in place on one that exists. */
  readonly changeable?: Options;
  /** These are sent for a new link and never compared. */
  readonly initial?: readonly Attribute[];
  /** Names a property, beyond `fixed`, that rules this link out. */
  mismatch?(link: Link): string | undefined;
  /** Creates the link, if a netlink request cannot. */
  create?(): Promise<Link>;
  /** Runs on new and adopted links alike, and changes only what differs. */
  adjust?(link: Link): Promise<void>;
}

export interface Port {
  readonly profile: Profile;
  readonly link: Link;
}

/** What a type that takes ports adds. The context is the controller's. */
export interface Controller {
  /** The kernel takes only a port that is down, and gives it the controller's MAC address. */
  readonly aggregates?: boolean;
  beforeAttach?(context: LinkContext, link: Link, port: Port): Promise<void>;
  configurePort?(context: LinkContext, link: Link, port: Port): Promise<void>;
  /** Tells whether a controller that has carrier also forwards frames. */
  canForward?(link: Link, ports: readonly Link[]): boolean;
}

export type Links = ReadonlyMap<number, Link>;

/**
 * A property on D-Bus: its signature and how to read it. With the signature `o`, the value is the index of a link.
 * `daemon` stands for a property of that name which src/daemon/dbus/objects/device-kinds.ts supplies.
 */
export type BusProperty = readonly [signature: string, read: (link: Link) => unknown] | 'daemon';

export interface BusDevice {
  /** The value of `NMDeviceType`. */
  readonly type: number;
  /** The properties of each interface, by the name that follows `org.freedesktop.NetworkManager.Device.`. */
  readonly interfaces: Readonly<Record<string, Readonly<Record<string, BusProperty>>>>;
}

/** The part of a link type that is needed only to set a link up or to show it, and so can be loaded on demand. */
export interface LinkDriver {
  readonly controller?: Controller;
  /** A type that cannot be created has no blueprint. */
  blueprint?(context: LinkContext): Blueprint;
  /** Runs before the link is brought up or attached, and again on a reapply. */
  prepare?(context: LinkContext, link: Link): Promise<void>;
  /** Runs when the profile is deactivated. */
  release?(context: LinkContext, link: Link): Promise<void>;
  lookUpPeers?(context: LinkContext, link: Link): Promise<string[]>;
  /**
   * Describes a link that another program made, as settings that would change nothing if they were applied.
   * The result is undefined where the kernel does not report all of them.
   */
  describe?(link: Link, links: Links): DraftProfile | undefined;
  bus?(): BusDevice;
}

/** All that is particular to one `connection.type`, apart from its schema. Defining one must cost nothing at start-up. */
export interface LinkType extends LinkDriver {
  /** Its values of `IFLA_INFO_KIND`, if they are other than the type's name. */
  readonly kinds?: readonly string[];
  /** The name that nmcli prints, if it is not the profile's type. */
  readonly deviceType?: string;
  /** The default route metric. */
  readonly metric: number;
  readonly needsCarrier?: boolean;
  /** Its frames leave through its parent as they are, so it has the parent's carrier and at most the parent's MTU. */
  readonly stacked?: boolean;
  /** Loads the driver of a rare type. Such a type counts as virtual unless `isVirtual` says otherwise. */
  load?(): Promise<{ readonly driver: LinkDriver }>;
  /** Tells which profiles create their link, if only some do. */
  isVirtual?(profile: Profile): boolean;
  /** Finds the parent, if the setting's `parent` property does not name it. */
  parent?(profile: Profile): Parent | undefined;
  /** Names the links that it is made of, if that is more than its parent. All must exist before it is created. */
  lowerLinks?(profile: Profile): string[];
  /** Names the link of a profile that has no `interface-name`. */
  defaultName?(profile: Profile, parentName: string): string;
  routing?(profile: Profile, family: Family): ExtraRouting;
  namesPeers?(profile: Profile): boolean;
}

export function parentBy(reference: string | undefined, mac?: Mac): Parent | undefined {
  if (reference !== undefined) return { reference };
  return mac === undefined ? undefined : { mac };
}

export function requiredParent({ parent, name, profile }: LinkContext): Link {
  if (parent) return parent;
  throw new Error(`cannot create ${name}: its parent is missing; check ${profile.connection.type}.parent`);
}

/** The link as the kernel has it now. */
export const refreshed = ({ platform }: LinkContext, link: Link): Link => platform.kernel.links.get(link.index) ?? link;

export const portsOf = ({ platform }: LinkContext, link: Link): Link[] =>
  [...platform.kernel.links.values()].filter(({ controller }) => controller === link.index);
