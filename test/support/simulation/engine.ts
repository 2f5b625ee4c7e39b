import { loadConfig } from '../../../src/config/load.ts';
import { Core } from '../../../src/engine/core.ts';
import { startEngine } from '../../../src/engine/engine.ts';
import { loadProfiles } from '../../../src/profile/store.ts';
import { readBootHints } from '../../../src/state/boot-hints.ts';
import { INITRD_DIRECTORY } from '../../../src/state/paths.ts';
import { linkKeyfile } from '../link-fixtures.ts';
import { SimulatedMachine } from './machine.ts';
import { leasedTo } from './network.ts';

const MAC = '02:00:00:00:00:07';
export const LEASED = leasedTo(MAC);

/** A machine with the card eth0, on which the daemon's engine or that of a runner which stays can be started. */
export class SimulatedServer extends SimulatedMachine {
  readonly eth0 = this.kernel.addCard('eth0', MAC, true).index;
  hostname = 'localhost';
  /** What the engine last gave to DNS. */
  nameServers: string[] = [];
  dnsSettled = async () => {};
  /** The members of `Host` that find and start other programs. */
  programs: object = { findProgram: () => undefined };

  constructor() {
    super(1);
  }

  get addresses(): string[] {
    return this.kernel.addresses(this.eth0).flatMap(({ address }) => (address.includes(':') ? [] : address));
  }

  /** Stores a profile for eth0, which has no IPv6 unless the sections say so. */
  store(id: string, { connection = {}, ...sections }): void {
    const text = linkKeyfile(id, 'ethernet', { connection: { 'interface-name': 'eth0', ...connection }, ...sections });
    this.files.replace(`/etc/NetworkManager/system-connections/${id}.nmconnection`, text, 0o600);
  }

  /** Runs the initrd's runner to its end. */
  async boot(cmdline: string): Promise<number | undefined> {
    const run = this.start(cmdline);
    await this.clock.run(600_000, () => run.ended);
    return run.status;
  }

  startEngine(mode: 'daemon' | 'true', more = {}) {
    const { clock, files, kernel, network: sockets, random } = this;
    const host = {
      hostname: () => this.hostname,
      setHostname: (name: string) => {
        this.hostname = name;
      },
      ...this.programs,
    };
    const options = {
      platform: { clock, files, kernel, sockets, random, host },
      log: (level, _, message) => this.said.push(`${Math.round(clock.now())} ${level}: ${message}`),
      mode,
      stays: true,
      config: loadConfig(files).config,
      profiles: loadProfiles(files).profiles,
      hints: readBootHints(files, INITRD_DIRECTORY),
      kernelArguments: [],
      dns: {
        update: (entries) => {
          this.nameServers = entries.flatMap(({ nameServers }) => nameServers);
        },
        settled: () => this.dnsSettled(),
      },
      ...more,
    };
    return mode === 'daemon' ? startEngine(options) : new Core(options, { wait: 'auto', timeout: Infinity });
  }
}
