import { eventually } from './eventually.ts';
import type { Outcome, Process } from './process.ts';
import { DAEMON, RUNNER, unpackDebian } from './project.ts';
import { type RunOptions, Sandbox, SCRATCH } from './sandbox.ts';

export const STATE = '/run/NetworkManager';
export const PROFILES = '/etc/NetworkManager/system-connections';

/** What `office()` builds. */
export const OFFICE = {
  mac: '02:00:00:00:01:01',
  address: '198.51.100.50',
  router: '198.51.100.1',
  router6: '2001:db8:1::1',
  dns: '198.51.100.53',
} as const;

export interface LabOptions {
  /** More Debian packages, to be found at their usual paths. */
  readonly packages?: readonly string[];
  /** Makes /usr private and writable too. */
  readonly writableUsr?: boolean;
}

/** An object of `ip -json`. */
export type IpJson = Readonly<Record<string, unknown>>;
export type LinkJson = IpJson & { ifindex: number; ifname: string; address: string; mtu: number; flags: string[] };
export type AddressJson = IpJson & { local: string; prefixlen: number; scope: string; valid_life_time: number };
export type RouteJson = IpJson & { dst: string; dev?: string; gateway?: string; metric?: number; protocol?: string };

const OPEN_BUS = `<busconfig>
  <type>system</type>
  <listen>unix:path=/run/dbus/system_bus_socket</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow user="*"/>
    <allow own="*"/>
    <allow send_destination="*"/>
    <allow receive_sender="*"/>
  </policy>
  <limit name="max_replies_per_connection">1024</limit>
</busconfig>`;

/** A host, cabled to switches and servers in a second network namespace. */
export class Lab extends Sandbox {
  readonly #runs: Outcome[] = [];
  #markers = 0;
  #cards = 0;

  static async open({ packages = [], writableUsr }: LabOptions = {}): Promise<Lab> {
    const lab = new Lab({ writableUsr, tree: await unpackDebian(['@test', ...packages]) });
    await lab.ready;
    await lab.sh('ip link set lo up; ip -n net link set lo up').catch(async (error) => {
      await lab.close();
      throw error;
    });
    return lab;
  }

  /** `ip` commands on the host, in one process. */
  ip(...commands: string[]): Promise<string> {
    return this.must('ip -batch -', { input: `${commands.join('\n')}\n` });
  }

  /** `ip` commands among the switches. */
  netIp(...commands: string[]): Promise<string> {
    return this.must('ip -batch -', { input: `${commands.join('\n')}\n`, side: 'net' });
  }

  /** A switch, with a router at each address. A spare port keeps its carrier up. */
  async lan(name: string, ...addresses: string[]): Promise<void> {
    await this.netIp(
      `link add ${name} up type bridge mcast_snooping 0`,
      `link add ${name}-0 up master ${name} type veth peer name ${name}-1`,
      `link set ${name}-1 up`,
      ...addresses.map((address) => `address add ${address} dev ${name}`),
    );
  }

  /** A network card, down. The far end of its cable is `to-NAME`; with no `lan` it is unplugged. */
  async nic(name: string, lan?: string, mac?: string): Promise<void> {
    // Where both ends have the same index, the kernel reports carrier up to a second late (linkwatch_urgent_event).
    const index = ++this.#cards + 1000;
    const peer = `name to-${name} index ${index + 100_000} netns net`;
    await this.ip(`link add ${name} index ${index} ${mac ? `address ${mac}` : ''} type veth peer ${peer}`);
    if (lan !== undefined) await this.plug(name, lan);
  }

  async plug(nic: string, lan: string): Promise<void> {
    await this.netIp(`link set to-${nic} master ${lan} up`);
  }

  async unplug(nic: string): Promise<void> {
    await this.netIp(`link set to-${nic} down`);
  }

  /** dnsmasq on a switch, with no DNS unless `--port=53` is given. Its `output` is its log. */
  async dnsmasq(lan: string, ...options: string[]): Promise<Process> {
    const isGiven = (name: string): boolean => options.some((option) => option.startsWith(name));
    const server = await this.spawn(
      [
        ...['dnsmasq', '--no-daemon', '--conf-file=/dev/null', '--no-resolv', '--no-hosts', '--log-facility=-'],
        ...[`--interface=${lan}`, '--except-interface=lo', '--bind-interfaces'],
        ...['--log-dhcp', '--no-ping', '--dhcp-authoritative', `--dhcp-leasefile=${SCRATCH}/${lan}.leases`],
        ...(isGiven('--port=') ? [] : ['--port=0']),
        ...options,
      ],
      { side: 'net' },
    );
    await server.waitFor(/started, version/);
    return server;
  }

  /** eth0 on the switch `lan`, where dnsmasq gives it what `OFFICE` says for an hour. */
  async office(...dnsmasqOptions: string[]): Promise<Process> {
    await this.lan('lan', `${OFFICE.router}/24`, `${OFFICE.router6}/64`);
    await this.nic('eth0', 'lan', OFFICE.mac);
    return this.dnsmasq(
      'lan',
      '--dhcp-range=198.51.100.100,198.51.100.199,1h',
      `--dhcp-host=${OFFICE.mac},${OFFICE.address}`,
      `--dhcp-option=option:dns-server,${OFFICE.dns}`,
      ...dnsmasqOptions,
    );
  }

  /** A system bus at the usual path. By default its policy allows everything. */
  async systemBus(configuration = OPEN_BUS): Promise<Process> {
    this.files.write('/run/dbus/lab.conf', configuration);
    const bus = await this.spawn('dbus-daemon --config-file=/run/dbus/lab.conf --nofork --print-address');
    await bus.waitFor(/^unix:/m);
    return bus;
  }

  /** Covers /tmp, which is otherwise the machine's. A checkout that lies there stays in view. */
  async privateTmp(options = 'mode=1777'): Promise<void> {
    await this.sh(`mount -t tmpfs -o ${options} tmpfs /tmp
      [ -e "$PWD/package.json" ] || { mkdir -p "$PWD"; mount --no-canonicalize --rbind . "$PWD"; }`);
  }

  /** Stores a profile in /etc. */
  profile(name: string, text: string): void {
    this.files.write(`${PROFILES}/${name}.nmconnection`, text, 0o600);
  }

  /** The built runner. */
  async configure(args: readonly string[], options?: RunOptions): Promise<Outcome> {
    const outcome = await this.run([RUNNER, ...args], options);
    this.#runs.push(outcome);
    return outcome;
  }

  /** The built runner, as an initrd calls it. */
  boot(cmdline: string, ...args: string[]): Promise<Outcome> {
    return this.configure(['--configure-and-quit=initrd', `--cmdline=${cmdline}`, ...args]);
  }

  /** The built daemon, in the foreground. */
  daemon(...args: string[]): Promise<Process> {
    return this.spawn([DAEMON, '--no-daemon', ...args]);
  }

  /** Any `ip` query, such as `-6 rule`. */
  async json<T = IpJson>(query: string, options?: RunOptions): Promise<T[]> {
    return JSON.parse((await this.must(`ip -json -details ${query}`, options)) || '[]');
  }

  /** Throws where there is none. */
  async link(name: string): Promise<LinkJson> {
    return (await this.json<LinkJson>(`link show dev ${name}`))[0] as LinkJson;
  }

  async addressDetails(nic: string, family?: 4 | 6): Promise<AddressJson[]> {
    const links = await this.json<{ addr_info: AddressJson[] }>(`${family ? `-${family}` : ''} address show ${nic}`);
    return links.flatMap((link) => link.addr_info);
  }

  /** The usable addresses as `ADDRESS/LENGTH`, without IPv6 link-local ones. */
  async addresses(nic: string, family?: 4 | 6): Promise<string[]> {
    return (await this.addressDetails(nic, family))
      .filter(({ local, tentative, optimistic }) => !local.startsWith('fe80:') && (!tentative || optimistic))
      .map(({ local, prefixlen }) => `${local}/${prefixlen}`);
  }

  /** `selector` is that of `ip route show`: `default`, `table all`, `dev eth0`. */
  routes(family: 4 | 6 = 4, selector = ''): Promise<RouteJson[]> {
    return this.json(`-${family} route show ${selector}`);
  }

  /** Reads a path under /proc/sys, such as `net/ipv4/ip_forward`, after setting it if a value is given. */
  async sysctl(name: string, value?: string | number, options?: RunOptions): Promise<string> {
    if (!/^(net\/|kernel\/hostname$)/.test(name)) throw new Error(`${name} belongs to the whole machine`);
    if (value !== undefined) await this.must(['tee', `/proc/sys/${name}`], { ...options, input: `${value}\n` });
    return (await this.must(['cat', `/proc/sys/${name}`], options)).trim();
  }

  /** A device's state file. */
  async deviceState(nic: string): Promise<string> {
    return this.files.read(`${STATE}/devices/${(await this.link(nic)).ifindex}`);
  }

  /** Gives a function that lists every `ADDRESS/LENGTH` removed from the host since this call. */
  async watchRemovals(): Promise<() => Promise<string[]>> {
    const monitor = await this.spawn('ip -oneline monitor address');
    // Events arrive in order, so once a marker shows, all before it has.
    const catchUp = async (): Promise<void> => {
      const marker = `127.99.0.${++this.#markers}/32`;
      await eventually(async () => {
        if (monitor.stdout.includes(marker)) return true;
        await this.ip(`address add ${marker} dev lo`, `address del ${marker} dev lo`);
        return false;
      });
    };
    await catchUp();
    return async () => {
      await catchUp();
      const removed = Array.from(monitor.stdout.matchAll(/^Deleted .*? inet6? (\S+)/gm), (match) => match[1] ?? '');
      return removed.filter((address) => !address.startsWith('127.99.'));
    };
  }

  /** For the report of a failure. */
  async describe(): Promise<string> {
    const tail = (text: string): string => text.trimEnd().split('\n').slice(-25).join('\n');
    return [
      await this.sh('ip -brief address | head -n 20; ip route | head -n 20; ip -6 route | head -n 20'),
      ...this.#runs.slice(-3).map(({ status, output }) => `--- the runner, exit ${status}\n${tail(output)}`),
      ...this.processes.map(({ command, output }) => `--- ${command[0]}\n${tail(output)}`),
    ].join('\n');
  }
}
