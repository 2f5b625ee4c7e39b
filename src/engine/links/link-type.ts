import type { Log } from '../../base/log.ts';
import type { Platform } from '../../base/platform.ts';
import type { Attribute } from '../../net/attributes.ts';
import type { Family } from '../../net/ip.ts';
import type { Route, RoutingRule } from '../../net/ip-config.ts';
import type { Link } from '../../net/link.ts';
import type { Mac } from '../../net/mac.ts';
import type { Profile } from '../../profile/profile.ts';
import type { Identity } from '../identity/index.ts';
import type { Options } from './options.ts';

export interface LinkContext {
  readonly platform: Platform;
  readonly log: Log;
  readonly identity: Identity;
  readonly profile: Profile;
  readonly name: string;
  readonly parent?: Link;
  /** What a link that follows its parent's MTU starts with. */
  readonly parentMtu?: number;
  /** For a controller: the address of its first listed port. `cloned-mac-address` wins over it. */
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
  readonly parent?: Link;
  /** For a new link, in place of the kernel's choice. */
  readonly mtu?: number;
  /** What only a new link can have. */
  readonly fixed?: Options;
  /** Set on a new link, and changed in place on one that exists. */
  readonly changeable?: Options;
  /** Sent for a new link and never compared. */
  readonly initial?: readonly Attribute[];
  /** Names a property, beyond `fixed`, that rules this link out. */
  mismatch?(link: Link): string | undefined;
  /** In place of the netlink request. */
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
  /** Beyond having carrier. */
  canForward?(link: Link, ports: readonly Link[]): boolean;
}

/** All that is particular to one `connection.type`. Defining one must cost nothing at start-up. */
export interface LinkType {
  /** Its values of `IFLA_INFO_KIND`. */
  readonly kinds: readonly string[];
  /** As nmcli prints it, where that is not the profile's type. */
  readonly deviceType?: string;
  readonly metric: number;
  readonly needsCarrier: boolean;
  readonly controller?: Controller;
  /** Absent for a type that cannot be created. */
  blueprint?(context: LinkContext): Blueprint;
  /** For a type of which only some links are created. */
  isVirtual?(profile: Profile): boolean;
  parent?(profile: Profile): Parent | undefined;
  /** For a profile with no `interface-name`. */
  defaultName?(profile: Profile, parentName: string): string;
  /** For a type with an MTU property of its own. */
  mtu?(profile: Profile): number | undefined;
  routing?(profile: Profile, family: Family): ExtraRouting;
  prepare?(context: LinkContext, link: Link): Promise<void>;
  namesPeers?(profile: Profile): boolean;
  lookUpPeers?(context: LinkContext, link: Link): Promise<string[]>;
  release?(context: LinkContext, link: Link): Promise<void>;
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
