import type { EngineOptions } from './api.ts';

type Mode = EngineOptions['mode'];

const RUNNER: Mode[] = ['initrd', 'true'];
const DAEMON: Mode[] = ['daemon'];
const OUTSIDE_INITRD: Mode[] = ['true', 'daemon'];

/** Every way in which the engine acts differently in an initrd, on a server and in the daemon, and where it is on. */
const OPTIONS = {
  /** Leases and the host's identity are also stored under /var/lib. An initrd writes only to /run. */
  persistsState: OUTSIDE_INITRD,
  /** A wired NIC that no profile fits gets an automatic one. */
  makesDefaultProfiles: OUTSIDE_INITRD,
  /** The host name from the kernel arguments wins over /etc/hostname, which in an initrd is the build machine's. */
  prefersBootHostname: ['initrd'],

  /** `ifname=` arguments are carried out. */
  renamesLinks: RUNNER,
  /** The default route that reaches the root server gets the lowest metric. */
  prefersRouteToRoot: RUNNER,
  /** A bond or bridge is ready only once a port carries its traffic, even where it ignores carrier. */
  requiresPorts: RUNNER,
  /** A kernel argument that names an unmanaged device is a failure. */
  reportsUnmanagedDevices: RUNNER,
  /** A secret that is marked as not stored is asked for on the console, or through systemd's password agents. */
  asksOnConsole: RUNNER,

  /** A device goes on with the profile that an earlier process had on it, even if a better one exists by now. */
  resumesProfiles: DAEMON,
  /** A link that another program has configured is shown as external, and left alone. */
  tracksExternalUse: DAEMON,
  /** A wired NIC with no profile is kept up to show its carrier, and the kernel does not configure IPv6 on it. */
  managesIdleDevices: DAEMON,
  /** An activation ends when its link has lost carrier for `carrier-wait-timeout`. */
  followsCarrier: DAEMON,
  /** A failed activation is ended and tried again, as `autoconnect-retries-default` says. Otherwise it keeps trying. */
  restartsFailedActivations: DAEMON,
  /** A duplicate static address does not fail a profile that has another address. */
  toleratesDuplicates: DAEMON,
  /** Default routes are demoted while the connectivity check fails. */
  checksConnectivity: DAEMON,
  /** resolv.conf is written even if no link has been configured. */
  alwaysPublishesDns: DAEMON,
  /** Changes are logged and published as they happen during start-up too. Otherwise the verdict sums them up. */
  reportsDuringStartup: DAEMON,
};

export type Behavior = Readonly<Record<keyof typeof OPTIONS, boolean>>;

export const behaviorOf = (mode: Mode): Behavior =>
  Object.fromEntries(Object.entries(OPTIONS).map(([name, modes]) => [name, modes.includes(mode)])) as Behavior;
