import assert from 'node:assert/strict';
import { strictBus } from '../../lab/dbus/setup.ts';
import { eventually, PROFILES } from '../../support/lab.ts';
import { type LinkProfile, linkKeyfile } from '../../support/link-fixtures.ts';
import { type Machine, PACKAGE, SLOW } from '../../vm/harness/index.ts';

const AS_IN_INITRD = "--configure-and-quit=initrd --cmdline='rd.net.timeout.carrier=60'";
const CONFIGURATION = '/etc/NetworkManager/NetworkManager.conf';

/** Our programs in a guest. The network namespace `far` holds the other ends of its cables. */
export class Guest {
  constructor(
    readonly machine: Machine,
    private readonly folder = `${PACKAGE}/dist/native`,
  ) {}

  get onNode(): Guest {
    return new Guest(this.machine, `${PACKAGE}/dist`);
  }

  sh = (script: string) => this.machine.sh(script);
  far = (script: string) => this.sh(`ip netns exec far sh -ec '${script}'`);
  json = async (command: string) => JSON.parse(await this.sh(command));
  link = async (name: string) => (await this.json(`ip -json -details link show ${name}`))[0];
  runner = (args: string) => this.machine.run(`${this.folder}/nm-configure ${args} 2>&1`);
  boot = () => this.runner(AS_IN_INITRD);
  setConfiguration = (text: string) => this.machine.write(CONFIGURATION, text);

  async store(...profiles: LinkProfile[]): Promise<void> {
    const files = profiles.map(
      (each) => `cat >${PROFILES}/${each[0]}.nmconnection <<'END'\n${linkKeyfile(...each)}END\n`,
    );
    await this.sh(`umask 077; mkdir -p ${PROFILES}\n${files.join('')}`);
  }

  /** Runs with these profiles added, and checks that nothing is left to do afterwards. */
  async configure(...profiles: LinkProfile[]): Promise<void> {
    await this.store(...profiles);
    const { status, stdout } = await this.boot();
    assert.equal(status, 0, stdout);
    assert.doesNotMatch(stdout, /warning/);
    assert.deepEqual(await this.planned(), []);
  }

  async planned(): Promise<string[]> {
    const { devices } = JSON.parse((await this.runner(`plan --json ${AS_IN_INITRD}`)).stdout);
    return devices.flatMap(({ name, changes }) =>
      name === 'lo' ? [] : changes.map((change) => `${name}: ${Object.values(change).join(' ')}`),
    );
  }

  async withDaemon(body: () => Promise<void>): Promise<void> {
    await this.machine.write('/run/dbus/bus.conf', strictBus(`${PACKAGE}/packaging/dbus/nm-configure.conf`));
    await this.sh(`[ -S /run/dbus/system_bus_socket ] || dbus-daemon --config-file=/run/dbus/bus.conf --fork
      ${this.folder}/nm-daemon --no-daemon >/run/daemon.log 2>&1 & echo $! >/run/daemon.pid`);
    try {
      await eventually(() => this.sh('nmcli general'), SLOW);
      await body();
    } catch (error) {
      throw new Error(`${error.stack}\nThe daemon said:\n${await this.sh('cat /run/daemon.log')}`);
    } finally {
      await this.sh('pid=$(cat /run/daemon.pid); kill $pid; while kill -0 $pid 2>/dev/null; do sleep 0.2; done');
    }
  }

  async reset(): Promise<void> {
    await this.sh(`nm-configure flush; rm -rf ${PROFILES} /var/lib/NetworkManager`);
    await this.setConfiguration('[main]\nno-auto-default=*\n');
  }
}
