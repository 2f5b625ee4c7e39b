import { run } from '../../../configure/run.ts';
import { generate } from '../../../generator/generate.ts';
import { DEFAULT_FOLDERS, splitCmdline } from '../../../generator/index.ts';
import { Logger } from '../../../src/logging/logger.ts';
import { FakeClock, seededRandom } from '../fake-clock.ts';
import { MemoryFiles } from '../memory-files.ts';
import { SimulatedKernel } from './kernel.ts';
import { SimulatedNetwork } from './network.ts';

export interface SimulatedRun {
  /** Undefined until the verdict. */
  status?: number;
  ended: boolean;
  error?: unknown;
  /** Sends SIGTERM. */
  interrupt(): void;
}

/** A machine in memory, on which the runner's own `run` works by a fake clock. */
export class SimulatedMachine {
  readonly clock = new FakeClock(1000);
  readonly files = new MemoryFiles({ '/etc/machine-id': '0d1f6c0b8a3e4f7c9b2a5d4e6f708192\n' });
  readonly kernel = new SimulatedKernel(this.clock, this.files);
  readonly network = new SimulatedNetwork(this.clock, this.kernel);
  readonly said: string[] = [];
  readonly random;

  constructor(seed: number) {
    this.random = seededRandom(seed);
  }

  start(cmdline: string, options: { stay?: boolean; timeout?: number; wait?: 'auto' | 'all' } = {}): SimulatedRun {
    const { clock, files, kernel, network: sockets, random } = this;
    const kernelArguments = splitCmdline(cmdline);
    const generated = generate(kernelArguments, files, DEFAULT_FOLDERS);
    const host = { hostname: () => 'localhost', setHostname: () => {}, findProgram: () => undefined };
    const state: SimulatedRun = { ended: false, interrupt: () => {} };
    const detach = (status: number): void => {
      state.status = status;
    };
    run({
      ...{ kernelArguments, generated, hints: generated.hints, options, processes: {} },
      platform: { clock, files, kernel, sockets, random, host },
      logger: new Logger((level, _, message) => this.said.push(`${Math.round(clock.now())} ${level}: ${message}`)),
      configOptions: { configureAndQuit: 'initrd' },
      interrupted: new Promise((resolve) => {
        state.interrupt = resolve;
      }),
      detach: options.stay ? detach : undefined,
    }).then(
      (status) => Object.assign(state, { ended: true, status: state.status ?? status }),
      (error) => Object.assign(state, { ended: true, error }),
    );
    return state;
  }
}
