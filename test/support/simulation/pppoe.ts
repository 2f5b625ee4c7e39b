import type { ProgramEvents } from '../../../src/platform-api.ts';
import { linkKeyfile } from '../link-fixtures.ts';
import { SimulatedServer } from './engine.ts';

export const PEER = '203.0.113.1';
export const PEER_DNS = ['203.0.113.53', '203.0.113.54'];

/** Splits an options file into words as pppd does, for the quotes and escapes that we write. */
export const wordsOf = (text: string): string[] =>
  (text.match(/"[^"]*"|\S+/g) ?? []).map((word) => {
    const bytes = word.replace(/^"|"$/g, '').replace(/\\(\d{3})/g, (_, octal) => String.fromCharCode(`0o${octal}`));
    return Buffer.from(bytes, 'latin1').toString();
  });

interface Run {
  readonly pid: number;
  readonly startedAt: number;
  readonly args: readonly string[];
  readonly words: readonly string[];
  readonly events: ProgramEvents;
  isRunning: boolean;
  index?: number;
  onExit?(): void;
}

/** A machine with the card eth0 and a scripted pppd, which logs as release 2.4.9 does. */
export class SimulatedRouter extends SimulatedServer {
  isInstalled = true;
  concentratorIsUp = true;
  password = 'secret';
  offersIpv6 = false;
  peerDns = PEER_DNS;
  /** The concentrator ends each session after this long. */
  sessionTime = Infinity;
  readonly runs: Run[] = [];
  #sessions = 0;

  constructor() {
    super();
    this.files.put('/dev/ppp', '');
    this.programs = {
      findProgram: (name) => (this.isInstalled && name === 'pppd' ? '/usr/sbin/pppd' : undefined),
      daemons: async () => this.#daemons,
    };
  }

  get running(): Run[] {
    return this.runs.filter(({ isRunning }) => isRunning);
  }

  addressesOf(name: string): string[] {
    return this.kernel.addresses(this.kernel.linkNamed(name)?.index).map(({ address }) => address);
  }

  storeDsl({ connection = {}, pppoe = {}, ...sections } = {}): void {
    const text = linkKeyfile('dsl', 'pppoe', {
      connection: { 'interface-name': pppoe.parent ? 'wan' : 'eth0', ...connection },
      pppoe: { username: 'alice', ...(!pppoe['password-flags'] && { password: 'secret' }), ...pppoe },
      ipv4: { method: 'auto' },
      ...sections,
    });
    this.files.replace('/etc/NetworkManager/system-connections/dsl.nmconnection', text, 0o600);
  }

  /** As `clock.run`, except that no time passes while the engine loads code, which takes real time. */
  async run(duration: number, done = () => false): Promise<void> {
    const { clock } = this;
    const end = clock.now() + duration;
    for (;;) {
      for (const module of ['activation/steps/ppp/pppoe.ts', 'links/pppoe.ts', 'ip/external.ts']) {
        await clock.run(0);
        await import(`../../../src/engine/${module}`);
      }
      await clock.run(0);
      if (done() || clock.now() >= end) return;
      clock.advance(Math.min(clock.nextDeadline, end) - clock.now());
    }
  }

  /** Ends the session as pppd does after logging these lines. */
  drop(status: number, ...lines: string[]): void {
    const [run] = this.running;
    this.#say(run, ...lines, 'Connect time 0.1 minutes.', 'Connection terminated.');
    this.#exit(run, status);
  }

  readonly #daemons = {
    start: async (_path, args, events) => {
      const words = wordsOf(this.files.readText(args[1]));
      const run = { pid: 100 + this.runs.length, startedAt: this.clock.now(), args, words, events, isRunning: true };
      this.runs.push(run);
      this.files.put(`/proc/${run.pid}/cmdline`, `pppd\0${args.join('\0')}\0`);
      this.#after(run, 10, () => this.#discover(run));
      return run.pid;
    },
    signal: (pid, name) => {
      const run = this.runs.find((each) => each.pid === pid);
      this.#after(run, 1, () => (name === 'SIGKILL' ? this.#exit(run, undefined, name) : this.#exit(run, 5)));
    },
    onExit: (pid, callback) => {
      const run = this.runs.find((each) => each.pid === pid);
      run.onExit = callback;
      return () => delete run.onExit;
    },
  };

  kill(): void {
    this.#daemons.signal(this.running[0].pid, 'SIGKILL');
  }

  #after(run: Run, delay: number, action: () => unknown): void {
    this.clock.at(this.clock.now() + delay, () => run.isRunning && action());
  }

  #say(run: Run, ...lines: string[]): void {
    run.events.output(Buffer.from(`${lines.join('\n')}\n`));
  }

  #exit(run: Run, status?: number, signal?: string): void {
    run.isRunning = false;
    this.files.remove(`/proc/${run.pid}/cmdline`);
    this.kernel.removeCard(run.index);
    run.events.exited(status, signal);
    run.onExit?.();
  }

  #discover(run: Run): void {
    const option = (name) => (run.words.includes(name) ? run.words[run.words.indexOf(name) + 1] : undefined);
    const ethernet = run.words.find((word) => word.startsWith('nic-')).slice(4);
    this.#say(run, 'Plugin pppoe.so loaded.');
    if (!this.concentratorIsUp || !this.kernel.linkNamed(ethernet)?.carrier) {
      this.#after(run, 14_000, () => {
        this.#say(run, 'Timeout waiting for PADO packets', 'Unable to complete PPPoE Discovery');
        this.#exit(run, 8);
      });
      return;
    }
    const name = option('ifname') ?? 'ppp0';
    const more = { hardware: 'other', noArp: true, mtu: 1492 };
    run.index = this.kernel.addCard(name, '02:00:00:00:00:09', true, 'ppp', more).index;
    this.#say(run, 'PPP session is 1', `Using interface ${name}`, `Connect: ${name} <--> ${ethernet}`);
    this.#after(run, 20, () => {
      if (option('password') === this.password) return this.#connect(run);
      this.#say(run, 'Remote message: Login incorrect', 'PAP authentication failed', 'Connection terminated.');
      this.#exit(run, 19);
    });
  }

  async #connect(run: Run): Promise<void> {
    const { kernel } = this;
    const address = `203.0.113.${100 + this.#sessions++}`;
    await kernel.changeLink(run.index, { up: true });
    if (!run.words.includes('noip')) {
      await kernel.setAddress(run.index, { address, length: 32, peer: PEER });
      this.#say(run, `local  IP address ${address}`, `remote IP address ${PEER}`);
      const lines = this.peerDns.map((server, at) => `${at ? 'secondary' : 'primary  '} DNS address ${server}`);
      this.#after(run, 5, () => this.#say(run, ...lines));
    }
    if (this.offersIpv6 && run.words.includes('+ipv6'))
      this.#after(run, 3000, async () => {
        await kernel.setAddress(run.index, { address: 'fe80::7', length: 128, noDad: true });
        this.#say(run, 'local  LL address fe80::0000:0000:0000:0007', 'remote LL address fe80::0000:0000:0000:0001');
      });
    this.#after(run, this.sessionTime, () => this.drop(16, 'LCP terminated by peer'));
  }
}
