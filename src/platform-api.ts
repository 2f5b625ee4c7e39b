import type { Files } from './base/files.ts';
import type { Cancel, Clock, Duration, Random } from './base/time.ts';
import type { Attribute } from './net/attributes.ts';
import type { Family, Ip } from './net/ip.ts';
import type { Address, Route, RoutingRule } from './net/ip-config.ts';
import type { Link, LinkDetails } from './net/link.ts';
import type { Mac } from './net/mac.ts';

/** Everything that the core may ask of Linux. `src/platform/` implements it. Failures are `SystemError`s. */
export interface Platform {
  readonly clock: Clock;
  readonly random: Random;
  readonly files: Files;
  readonly kernel: Kernel;
  readonly sockets: Sockets;
  readonly host: Host;
}

export interface AddressSpec extends Address {
  readonly noPrefixRoute?: boolean;
  readonly noDad?: boolean;
  /** RFC 4429: usable while duplicate detection runs. The kernel heeds it only where `optimistic_dad` is set. */
  readonly optimistic?: boolean;
  /** `IFA_F_MANAGETEMPADDR`: the kernel derives privacy addresses from this one. */
  readonly manageTemporary?: boolean;
  /** `IFA_RT_PRIORITY`: the metric of the prefix route that the kernel adds. */
  readonly metric?: number;
}

export interface KernelAddress extends AddressSpec {
  readonly state: 'usable' | 'tentative' | 'duplicate';
  /** `IFA_F_TEMPORARY` in IPv6, `IFA_F_SECONDARY` in IPv4. */
  readonly secondary: boolean;
}

export type RouteProtocol = 'kernel' | 'boot' | 'static' | 'ra' | 'dhcp';

export interface KernelRoute extends Route {
  /** Ignored for types that have no device, such as `blackhole`. */
  readonly index: number;
  readonly metric: number;
  readonly protocol: RouteProtocol;
  /** An IPv4 multipath route, in place of `gateway` and `index`. */
  readonly nextHops?: readonly { readonly gateway: Ip; readonly index: number; readonly weight: number }[];
}

export type KernelEvent =
  | { readonly type: 'link'; readonly link: Link; readonly previous?: Link }
  | { readonly type: 'link-removed'; readonly link: Link }
  | { readonly type: 'addresses'; readonly index: number }
  /** Only for the protocols `static`, `ra` and `dhcp`: other programs' routes never wake us. */
  | { readonly type: 'route-removed'; readonly route: KernelRoute }
  /** Events were lost. Those for links and addresses have been made up for; routes may have changed unseen. */
  | { readonly type: 'resynchronized' };

export interface LinkChange {
  readonly up?: boolean;
  readonly name?: string;
  readonly mtu?: number;
  readonly mac?: Mac;
  readonly promiscuous?: boolean;
  /** 0 releases the port. */
  readonly controller?: number;
  readonly kindData?: { readonly kind: string; readonly attributes: readonly Attribute[] };
  readonly portData?: { readonly kind: string; readonly attributes: readonly Attribute[] };
  readonly ip6AddressGeneration?: 'eui64' | 'none';
  readonly ip6Token?: Ip;
}

export interface NewLink {
  readonly name: string;
  readonly kind: string;
  readonly parent?: number;
  readonly mac?: Mac;
  readonly mtu?: number;
  readonly attributes: readonly Attribute[];
}

/**
 * Links and addresses are cached. When a request's promise settles, the cache shows its effect.
 * Requests reach the kernel in the order they were made; those of one tick share a system call.
 */
export interface Kernel {
  readonly links: ReadonlyMap<number, Link>;
  linkNamed(name: string): Link | undefined;
  details(link: Link): LinkDetails;
  /** In the order that decides the source address among equals: IPv4 oldest first, IPv6 newest first. */
  addresses(index: number): readonly KernelAddress[];
  /** udev finishing with a device is a `link` event too. */
  subscribe(listener: (event: KernelEvent) => void): Cancel;

  createLink(link: NewLink): Promise<Link>;
  changeLink(index: number, change: LinkChange): Promise<void>;
  deleteLink(index: number): Promise<void>;

  /** Adds the address, or updates its lifetimes and flags in place. */
  setAddress(index: number, address: AddressSpec): Promise<void>;
  deleteAddress(index: number, address: Address): Promise<void>;

  /** Routes of the given protocols in every table; with `index`, only that link's. */
  routes(family: Family, protocols: readonly RouteProtocol[], index?: number): Promise<KernelRoute[]>;
  /** Appends, so no other link's route is replaced. Adding what exists, or deleting what does not, succeeds. */
  addRoute(route: KernelRoute): Promise<void>;
  /** As `addRoute` for each, with little work and memory for each. A route that is refused does not stop the rest. */
  addRoutes(routes: readonly KernelRoute[], refused: (route: KernelRoute, error: unknown) => void): Promise<void>;
  deleteRoute(route: KernelRoute): Promise<void>;
  addRule(rule: RoutingRule): Promise<void>;
  deleteRule(rule: RoutingRule): Promise<void>;

  /** For what only one link type needs. `payload` follows the netlink header; resolves to the replies' payloads. */
  routeRequest(action: string, type: number, flags: number, payload: Uint8Array): Promise<Uint8Array[]>;
  /** Rejects with `ENOENT` where the kernel lacks the family. */
  genericRequest(action: string, request: GenericRequest): Promise<Attribute[][]>;
  /** `SIOCETHTOOL`; the kernel's answer replaces `command`. */
  ethtool(name: string, command: Uint8Array): void;
  /** Makes a persistent tun or tap device, which netlink cannot. */
  createTun(name: string, flags: number, owner?: number, group?: number): Promise<Link>;
  /** Loads eBPF instructions as a tc classifier, which lasts only if `use` attaches it. */
  withClassifier(
    action: string,
    instructions: Uint8Array,
    use: (descriptor: number) => Promise<unknown>,
  ): Promise<void>;
}

export interface GenericRequest {
  readonly family: string;
  readonly version: number;
  readonly command: number;
  readonly attributes: readonly Attribute[];
  readonly dump?: boolean;
}

export interface Closable {
  close(): void;
}

export interface Dhcp4Socket extends Closable {
  /** From `source`, which is 0.0.0.0 until there is a lease. */
  broadcast(payload: Uint8Array, source: Ip): void;
  unicast(payload: Uint8Array, source: Ip, server: Ip): void;
}

export interface DatagramSocket extends Closable {
  send(payload: Uint8Array): void;
}

/** Opening throws. Sending throws too, and the caller treats that as a lost packet. */
export interface Sockets {
  /** Payloads are UDP payloads, with the checksum already verified. */
  dhcp4(link: Link, dscp: number, receive: (payload: Uint8Array) => void): Dhcp4Socket;
  /** Payloads start at the ARP header. Sends to the broadcast address; hears others' packets about `address` only. */
  arp(link: Link, address: Ip, receive: (payload: Uint8Array) => void): DatagramSocket;
  /** Payloads start at the ICMPv6 header. Sends to all routers; hears advertisements with a hop limit of 255 only. */
  ndisc(link: Link, receive: (payload: Uint8Array, router: Ip) => void): DatagramSocket;
  /** From the link-local `source` to all DHCPv6 agents. */
  dhcp6(link: Link, source: Ip, receive: (payload: Uint8Array, sender?: Ip) => void, dscp?: number): DatagramSocket;
  /** Tries one TCP connection through the link, and closes it. Cancelling suppresses the callback. */
  probe(link: Link, address: Ip, port: number, done: (outcome: 'open' | 'refused' | 'unreachable') => void): Cancel;
  /** The addresses of a name, by the system's resolver; empty where there are none. */
  resolve(name: string): Promise<Ip[]>;
  reverse(address: Ip): Promise<string | undefined>;
  /** Loads the code for sockets that a plain boot does not open. */
  services(): Promise<ServiceSockets>;
}

export interface EchoSocket extends Closable {
  send(message: Uint8Array, target: Ip): void;
}

export interface ServiceSockets {
  /** Messages start at the ICMP or ICMPv6 header. Other programs' replies are heard too. */
  echo(link: Link, family: Family, receive: (message: Uint8Array, sender: Ip) => void): EchoSocket;
  /** Sends ICMPv6 to all nodes, and hears router solicitations while the link forwards. */
  router(link: Link, solicited: () => void): DatagramSocket;
  /** Frames start at the Ethernet header. The socket does not keep the process running. */
  lldp(link: Link, receive: (frame: Uint8Array) => void): Closable;
  /** Hears EAPOL frames that are sent to the link's own address, even where the link is a port of a bridge. */
  unicastEapol(link: Link, heard: () => void): Closable;
}

export interface RunOptions {
  readonly input?: string;
  /** The whole environment. */
  readonly env?: Readonly<Record<string, string>>;
  /** After this, the program and its children are killed. */
  readonly timeout: Duration;
}

export interface RunResult {
  /** Undefined where a signal or the time limit ended it. */
  readonly exitCode?: number;
  readonly timedOut: boolean;
  readonly output: string;
}

export interface Host {
  hostname(): string;
  setHostname(name: string): void;
  /** Looks in the usual system folders as well as on the PATH. */
  findProgram(name: string): string | undefined;
  /** Never through a shell. Rejects only where the program cannot be started. */
  run(program: string, args: readonly string[], options: RunOptions): Promise<RunResult>;
  /** Asks whoever is at the machine, without echo. Undefined where nobody can be asked, or once `withdrawn` resolves. */
  askPassword(prompt: string, withdrawn: Promise<void>): Promise<string | undefined>;
  /** Loads the code for programs that keep running. */
  daemons(): Promise<Daemons>;
}

export interface ProgramEvents {
  /** Standard output and standard error alike. */
  output?(bytes: Uint8Array): void;
  /** There is no status where a signal, given by name, ended the program. */
  exited(status: number | undefined, signal?: string): void;
}

/** Programs that run beside us and may outlive us, such as wpa_supplicant. */
export interface Daemons {
  /** Starts a program in a session of its own, never through a shell, and gives its process id. `variables` join `PATH`. */
  start(
    path: string,
    args: readonly string[],
    events: ProgramEvents,
    variables?: Readonly<Record<string, string>>,
  ): Promise<number>;
  /** A process that has gone is no error. A negative `pid` stands for that process's group. */
  signal(pid: number, name: 'SIGTERM' | 'SIGKILL'): void;
  /** Calls back when a process ends that is not our child. */
  onExit(pid: number, callback: () => void): Cancel;
  /** Opens a Unix datagram socket that hears only the one at `path`. Undefined where nothing listens there. */
  connect(path: string, receive: (payload: Uint8Array) => void): DatagramSocket | undefined;
}

/** After each packet that it sends, a DHCPv4 socket also receives this many of other clients' messages to servers. */
export const OVERHEARD_DHCP_REQUESTS = 3;
