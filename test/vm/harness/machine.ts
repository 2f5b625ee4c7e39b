import { connect, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { eventually, type Lab, type Process, SCRATCH } from '../../support/lab.ts';
import { SLOW } from './guest-root.ts';
import { connectTrunk } from './trunk.ts';

/** Cards are eth0, eth1, ... in the order given, at 1000 Mb/s full duplex. */
export type Card = {
  readonly mac?: string;
  /** A model in place of the board's, with its options. The guest names such a card once it loads the driver. */
  readonly model?: string;
} & (
  | {
      /** A switch made with `lab.lan`. */
      readonly lan: string;
      /** The switch's traffic reaches the card with this tag, and other frames from the card are dropped. */
      readonly vlan?: number;
    }
  | {
      /** Cards with the same number are joined directly, so that LACP and STP cross too. */
      readonly wire: number;
    }
);

/** The kind of computer that QEMU plays. */
export interface Board {
  /** QEMU, with the machine and the processor. */
  readonly qemu: readonly string[];
  /** The kernel's name for the first serial port. */
  readonly console: string;
  /** The network card's model, with any options that it needs. */
  readonly nic: string;
  /** The arguments that give the guest a port on the character device `agent`. */
  readonly agentPort: readonly string[];
}

export const PC: Board = {
  qemu: ['qemu-system-x86_64', '-cpu', 'qemu64,+rdrand'],
  console: 'ttyS0',
  nic: 'virtio-net-pci,romfile=',
  agentPort: ['-serial', 'chardev:agent'],
};

export interface MachineOptions {
  /** The default is an x86-64 PC. */
  readonly board?: Board;
  readonly kernel: string;
  readonly initrd: string;
  readonly cmdline: string;
  readonly cards: readonly Card[];
  /** /dev/vda. The guest's writes are thrown away. */
  readonly disk?: string;
  /** In MiB. The default is 1024. */
  readonly memory?: number;
}

export interface GuestOutcome {
  readonly status: number;
  readonly stdout: string;
  readonly stderr: string;
}

const KERNEL_ARGUMENTS = 'net.ifnames=0 mitigations=off cryptomgr.notests no_timer_check nowatchdog';
const FIRST_TRUNK_HUB = 1000;

export const macOfCard = (index: number): string => `02:00:00:00:01:${(index + 1).toString(16).padStart(2, '0')}`;

function cardArguments(board: Board, card: Card, index: number, prefix: string, tap: string): string[] {
  const id = `eth${index}`;
  const model = card.model ?? `${board.nic},speed=1000,duplex=full`;
  const device = ['-device', `${model},id=card${index},netdev=${id},mac=${card.mac ?? macOfCard(index)}`];
  const netdevs = (...specs: string[]): string[] => [...specs.flatMap((spec) => ['-netdev', spec]), ...device];
  if ('wire' in card) return netdevs(`hubport,id=${id},hubid=${card.wire}`);
  const tapNamed = (name: string): string => `tap,id=${name},ifname=${tap},script=no,downscript=no`;
  if (card.vlan === undefined) return netdevs(tapNamed(id));
  const stream = (name: string): string => `stream,id=${name},server=on,addr.type=unix,addr.path=${prefix}.${name}`;
  const onHub = (name: string): string => `hubport,id=${name}-port,hubid=${FIRST_TRUNK_HUB + index},netdev=${name}`;
  return netdevs(stream(id), stream(`${id}-far`), tapNamed(`${id}-tap`), onHub(`${id}-far`), onHub(`${id}-tap`));
}

/** A line-by-line conversation on one of QEMU's sockets. */
class Channel {
  readonly #socket: Socket;
  readonly #lines: string[] = [];
  #closed = false;

  constructor(path: string) {
    this.#socket = connect(path);
    createInterface(this.#socket)
      .on('line', (line) => this.#lines.push(line))
      .on('error', () => {});
    this.#socket.on('close', () => {
      this.#closed = true;
    });
  }

  send(line: string): void {
    this.#socket.write(`${line}\n`);
  }

  /** Skips the lines that do not match. */
  async receive(pattern: RegExp, timeout: number): Promise<string> {
    const find = (): number => this.#lines.findIndex((line) => pattern.test(line));
    await eventually(() => this.#closed || find() >= 0, timeout).catch(() => {});
    const line = this.#lines.splice(0, find() + 1).at(-1);
    if (line === undefined) throw new Error(this.#closed ? 'QEMU has ended' : `no answer in ${timeout} ms`);
    return line;
  }
}

let machines = 0;

/** QEMU under software emulation, inside a lab. It ends with the lab. */
export class Machine {
  #agentQueue: Promise<unknown> | undefined;

  private constructor(
    /** Its output is the guest's console, and its input the keyboard. */
    readonly console: Process,
    private readonly monitor: Channel,
    private readonly agent: Channel,
  ) {}

  static async start(
    lab: Lab,
    { board = PC, kernel, initrd, cmdline, cards, disk, memory = 1024 }: MachineOptions,
  ): Promise<Machine> {
    const name = `vm${++machines}`;
    const prefix = `${SCRATCH}/${name}`;
    const tapOf = (index: number): string => `${name}-eth${index}`;
    for (const [index, card] of cards.entries()) {
      if (!('lan' in card)) continue;
      await lab.netIp(`tuntap add ${tapOf(index)} mode tap`, `link set ${tapOf(index)} master ${card.lan} up`);
    }
    const qemu = await lab.spawn(
      [
        ...[...board.qemu, '-nodefaults', '-display', 'none', '-no-reboot', '-S', '-m', String(memory)],
        ...['-accel', 'tcg', '-kernel', kernel, '-initrd', initrd],
        ...['-append', `console=${board.console} ${KERNEL_ARGUMENTS} ${cmdline}`, '-serial', 'stdio'],
        ...['-chardev', `socket,id=agent,path=${prefix}.agent,server=on,wait=off`, ...board.agentPort],
        ...['-qmp', `unix:${prefix}.monitor,server=on,wait=off`],
        ...(disk ? ['-drive', `file=${disk},format=raw,if=virtio,snapshot=on`] : []),
        ...cards.flatMap((card, index) => cardArguments(board, card, index, prefix, tapOf(index))),
      ],
      { side: 'net', env: { TMPDIR: SCRATCH } },
    );
    const socket = (suffix: string): string => lab.files.outside(`${prefix}.${suffix}`);
    const isListening = async (): Promise<boolean> =>
      (await lab.must('ss --unix --listening', { side: 'net' })).includes(`${prefix}.monitor`);
    await eventually(async () => !qemu.running || isListening());
    if (!qemu.running) throw new Error(`QEMU did not start:\n${qemu.output}`);

    // The monitor answers only once every other socket exists.
    const monitor = new Channel(socket('monitor'));
    await Machine.#ask(monitor, 'qmp_capabilities');
    const machine = new Machine(qemu, monitor, new Channel(socket('agent')));
    for (const [index, card] of cards.entries()) {
      if ('lan' in card && card.vlan) await connectTrunk(socket(`eth${index}`), socket(`eth${index}-far`), card.vlan);
    }
    await Machine.#ask(monitor, 'cont');
    return machine;
  }

  static async #ask(monitor: Channel, execute: string, parameters = {}): Promise<void> {
    monitor.send(JSON.stringify({ execute, arguments: parameters }));
    const answer = await monitor.receive(/^\{"(return|error)"/, SLOW);
    if (answer.startsWith('{"error"')) throw new Error(`QEMU refused ${execute}: ${answer}`);
  }

  /** Runs a script of `sh -e` in the guest, whatever its exit status. The first call waits for the boot. */
  run(script: string, timeout = 300_000): Promise<GuestOutcome> {
    this.#agentQueue ??= this.agent.receive(/^ready$/, timeout);
    const answer = this.#agentQueue.then(() => {
      this.agent.send(Buffer.from(script).toString('base64'));
      return this.agent.receive(/^\d+ /, timeout);
    });
    this.#agentQueue = answer;
    const decode = (text = ''): string => Buffer.from(text, 'base64').toString();
    return answer.then(
      (line) => {
        const [status, stdout, stderr] = line.split(' ');
        return { status: Number(status), stdout: decode(stdout), stderr: decode(stderr) };
      },
      (error: Error) => {
        throw new Error(`${script}\n${error.message}; the console says:\n${this.console.output.slice(-8000)}`);
      },
    );
  }

  /** Runs a script that has to succeed, and gives its standard output. */
  async sh(script: string, timeout?: number): Promise<string> {
    const { status, stdout, stderr } = await this.run(script, timeout);
    if (status !== 0) throw new Error(`${script}\nended with ${status} in the guest:\n${stdout}${stderr}`);
    return stdout;
  }

  /** Makes missing folders. */
  async write(path: string, content: string, mode = 0o644): Promise<void> {
    const encoded = Buffer.from(content).toString('base64');
    await this.sh(`install -D -m ${mode.toString(8)} /dev/null '${path}'; echo ${encoded} | base64 -d >'${path}'`);
  }

  /** The card loses its carrier, and no frame passes. On a `wire`, the other card keeps its own. */
  unplug(card: number): Promise<void> {
    return Machine.#ask(this.monitor, 'set_link', { name: `card${card}`, up: false });
  }

  plug(card: number): Promise<void> {
    return Machine.#ask(this.monitor, 'set_link', { name: `card${card}`, up: true });
  }
}
