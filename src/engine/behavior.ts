import type { EngineOptions } from './api.ts';

/** Every way in which the engine acts differently in an initrd, on a server and in the daemon. */
export interface Behavior {
  /** Leases and the host's identity are also stored under /var/lib. An initrd writes only to /run. */
  readonly persistsState: boolean;
  /** A wired NIC that no profile fits gets an automatic one. */
  readonly makesDefaultProfiles: boolean;
  /** The host name from the kernel arguments wins over /etc/hostname, which in an initrd is the build machine's. */
  readonly prefersBootHostname: boolean;

  /** `ifname=` arguments are carried out. */
  readonly renamesLinks: boolean;
  /** The default route that reaches the root server gets the lowest metric. */
  readonly prefersRouteToRoot: boolean;
  /** A bond or bridge is ready only once a port carries its traffic, even where it ignores carrier. */
  readonly requiresPorts: boolean;
  /** A kernel argument that names an unmanaged device is a failure. */
  readonly reportsUnmanagedDevices: boolean;
  /** A secret that is marked as not stored is asked for on the console, or through systemd's password agents. */
  readonly asksOnConsole: boolean;

  /** A device goes on with the profile that an earlier process had on it, even if a better one exists by now. */
  readonly resumesProfiles: boolean;
  /** A link that another program has configured is shown as external, and left alone. */
  readonly tracksExternalUse: boolean;
  /** A wired NIC with no profile is kept up to show its carrier, and the kernel does not configure IPv6 on it. */
  readonly managesIdleDevices: boolean;
  /** An activation ends when its link has lost carrier for `carrier-wait-timeout`. */
  readonly followsCarrier: boolean;
  /** A failed activation is ended and tried again, as `autoconnect-retries-default` says. Otherwise it keeps trying. */
  readonly restartsFailedActivations: boolean;
  /** A duplicate static address does not fail a profile that has another address. */
  readonly toleratesDuplicates: boolean;
  /** Default routes are demoted while the connectivity check fails. */
  readonly checksConnectivity: boolean;
  /** resolv.conf is written even if no link has been configured. */
  readonly alwaysPublishesDns: boolean;
  /** Changes are logged and published as they happen during start-up too. Otherwise the verdict sums them up. */
  readonly reportsDuringStartup: boolean;
}

export function behaviorOf(mode: EngineOptions['mode']): Behavior {
  const isInitrd = mode === 'initrd';
  const isDaemon = mode === 'daemon';
  return {
    persistsState: !isInitrd,
    makesDefaultProfiles: !isInitrd,
    prefersBootHostname: isInitrd,
    renamesLinks: !isDaemon,
    prefersRouteToRoot: !isDaemon,
    requiresPorts: !isDaemon,
    reportsUnmanagedDevices: !isDaemon,
    asksOnConsole: !isDaemon,
    resumesProfiles: isDaemon,
    tracksExternalUse: isDaemon,
    managesIdleDevices: isDaemon,
    followsCarrier: isDaemon,
    restartsFailedActivations: isDaemon,
    toleratesDuplicates: isDaemon,
    checksConnectivity: isDaemon,
    alwaysPublishesDns: isDaemon,
    reportsDuringStartup: isDaemon,
  };
}
