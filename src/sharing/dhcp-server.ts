import { seconds } from '../base/time.ts';
import { adviceToInstall } from '../config/missing-program.ts';
import { ETC_DIRECTORY } from '../config/paths.ts';
import { runHelper } from '../dns/backend.ts';
import { isDomain } from '../net/dns-syntax.ts';
import { lengthToNetmask, type Prefix } from '../net/ip.ts';
import type { Platform } from '../platform-api.ts';
import type { Profile } from '../profile/profile.ts';
import { LIB_DIRECTORY, RUN_DIRECTORY, SHARING_DIRECTORY } from '../state/paths.ts';
import { dhcpRange, leaseTime } from './subnet.ts';

const OPTIONS_DIRECTORY = `${ETC_DIRECTORY}/dnsmasq-shared.d`;
const EXIT_TIME = seconds(2);

const pidFile = (name: string): string => `${SHARING_DIRECTORY}/${name}.pid`;

export function findDnsmasq({ host, files }: Platform): string {
  const program = host.findProgram('dnsmasq');
  if (program !== undefined) return program;
  throw new Error(`ipv4.method=shared needs dnsmasq; ${adviceToInstall(files, 'dnsmasq')}`);
}

/** The pid file outlives a crash and numbers are reused, so the process has to name that file itself. */
function runningServer({ files }: Platform, name: string): { pid: number; args: string[] } | undefined {
  const pid = Number(/^\d{1,9}$/m.exec(files.readText(pidFile(name)) ?? '')?.[0] ?? 0);
  const args = pid > 1 ? (files.readText(`/proc/${pid}/cmdline`) ?? '').split('\0').slice(1, -1) : [];
  return args.includes(`--pid-file=${pidFile(name)}`) ? { pid, args } : undefined;
}

export async function stopDhcpServer(platform: Platform, name: string): Promise<void> {
  const { clock, files, host } = platform;
  const daemons = await host.daemons();
  const pid = runningServer(platform, name)?.pid;
  // The next dnsmasq cannot open its ports until this one has exited.
  if (pid !== undefined)
    await new Promise<void>((resolve) => {
      const done = (): void => {
        for (const cancel of waits) cancel();
        resolve();
      };
      daemons.signal(pid, 'SIGTERM');
      const waits = [daemons.onExit(pid, done), clock.at(clock.now() + EXIT_TIME, done)];
    });
  files.remove(pidFile(name));
}

/**
 * Starts dnsmasq, or adopts one that has the same options, and gives its process id. It outlives this process.
 * `persistsState` is false in an initrd, where nothing under /var lasts.
 */
export async function startDhcpServer(
  platform: Platform,
  name: string,
  profile: Profile,
  own: Prefix,
  persistsState: boolean,
): Promise<number> {
  const { files, host } = platform;
  const leaseDirectory = persistsState ? LIB_DIRECTORY : RUN_DIRECTORY;
  const domains = profile.ipv4?.['dns-search']?.filter(isDomain) ?? [];
  const args = [
    '--conf-file=/dev/null',
    '--no-hosts',
    '--strict-order',
    '--clear-on-reload',
    // Unlike --bind-interfaces, this ignores queries for the link's address that arrive on another link.
    '--bind-dynamic',
    `--interface=${name}`,
    '--except-interface=lo',
    `--dhcp-range=${dhcpRange(profile, own).join()},${lengthToNetmask(own.length)},${leaseTime(profile)}`,
    `--dhcp-leasefile=${leaseDirectory}/dnsmasq-${name}.leases`,
    `--pid-file=${pidFile(name)}`,
    ...(domains.length > 0 ? [`--dhcp-option=option:domain-search,${domains.join()}`] : []),
    // An initrd may have no account for it to change to.
    ...(persistsState || /^nobody:/m.test(files.readText('/etc/passwd') ?? '') ? [] : ['--user=root']),
    ...(files.stat(OPTIONS_DIRECTORY)?.kind === 'directory' ? [`--conf-dir=${OPTIONS_DIRECTORY}`] : []),
  ];
  const running = runningServer(platform, name);
  if (running?.args.join('\0') === args.join('\0')) return running.pid;
  await stopDhcpServer(platform, name);
  for (const directory of [leaseDirectory, SHARING_DIRECTORY]) files.makeDirectory(directory);
  await runHelper(host, findDnsmasq(platform), args);
  const pid = runningServer(platform, name)?.pid;
  if (pid === undefined) throw new Error(`dnsmasq left no pid file; remove any pid-file from ${OPTIONS_DIRECTORY}`);
  return pid;
}
