// What the platform's tests run inside a lab, on either build. The first argument chooses the job.
import { messageOf } from '../../../src/base/errors.ts';
import { BootClock } from '../../../src/platform/clock.ts';
import { continueInBackground, parentProcess } from '../../../src/platform/detach.ts';
import { linuxFiles } from '../../../src/platform/files.ts';
import { openPlatform } from '../../../src/platform/index.ts';
import { writeStderr, writeStdout } from '../../../src/platform/output.ts';
import { hasNetworkPrivilege } from '../../../src/platform/privilege.ts';
import { exit, onSignal, processId, startProgram } from '../../../src/platform/process.ts';
import { programs } from '../../../src/platform/programs.ts';
import { SYS, syscall } from '../../../src/platform/syscall.ts';

const clock = new BootClock();
const sleep = (duration: number): Promise<void> => new Promise((resolve) => clock.at(clock.now() + duration, resolve));
const stay = (): Promise<void> => sleep(1e9);
const print = (value: unknown): void => writeStdout(`${JSON.stringify(value)}\n`);
const outcomeOf = (action: () => unknown): Promise<unknown> =>
  Promise.resolve()
    .then(action)
    .catch((error) => error.code);

const recurse = (depth: number): number => recurse(depth + 1) + 1;

const JOBS: Record<string, (...args: string[]) => Promise<unknown>> = {
  async links() {
    const { kernel } = await openPlatform();
    const outcome = await kernel.changeLink(1, { up: true }).then(
      () => 'changed',
      (error) => error.code,
    );
    await kernel.routes(4, ['kernel']);
    writeStdout(`${kernel.links.get(1)?.name} ${hasNetworkPrivilege()} ${outcome}\n`);
  },

  async clock() {
    await sleep(5);
    print(clock.now());
  },

  async tun() {
    const { kernel } = await openPlatform();
    writeStdout(`${(await kernel.createTun('tap7', 0x1002, 0, 0)).kind}\n`);
  },

  async libraries() {
    const { output } = await programs.run('echo', ['execa'], { timeout: 60_000 });
    const help = await (await import('#help')).helpText({ name: 'yargs', describe: '', version: '1', options: {} });
    writeStdout(`${output.trim()} ${help.split('\n')[0]}\n`);
  },

  /** Runs a program, as `run` is given in JSON. */
  async run(request = '') {
    const [program, args, options] = JSON.parse(request);
    if (options.inputSize) options.input = 'x'.repeat(options.inputSize);
    print(await outcomeOf(() => programs.run(program, args, options)));
  },

  /** Makes the calls on files that are given in JSON. */
  async files(calls = '') {
    const outcomes = [];
    for (const [name, ...args] of JSON.parse(calls)) outcomes.push(await outcomeOf(() => linuxFiles[name](...args)));
    print(outcomes);
  },

  async names(name = '', address = '') {
    const { sockets } = await openPlatform();
    print(await Promise.all([sockets.resolve(name), sockets.reverse(address)]));
  },

  async chatter() {
    for (let line = 0; line < 2000; line++) writeStderr(`${'x'.repeat(99)}\n`);
    writeStdout('done\n');
  },

  async signals() {
    onSignal('SIGUSR1', () => {})();
    onSignal('SIGHUP', () => writeStdout('hup\n'));
    onSignal('SIGTERM', () => exit(0));
    writeStdout('ready\n');
    await stay();
  },

  async detach(ending = '') {
    const status = await continueInBackground(['detach', ending]);
    if (status !== undefined) exit(status);
    const parent = parentProcess();
    onSignal('SIGTERM', () => exit(7));
    parent.stdout('out\n');
    parent.stderr('two\nlines é\n');
    if (ending === 'finish') parent.finish(1);
    if (ending === 'crash') syscall(SYS.kill, processId(), 9);
    if (ending !== 'wait') parent.stderr('unheard\n');
    await stay();
  },

  async throw() {
    clock.at(clock.now(), () => {
      throw new Error('thrown in a timer');
    });
    await stay();
  },

  async reject() {
    void Promise.reject(new Error('heard by nobody'));
    await stay();
  },

  /** A subscription and a deadline that were cancelled keep nothing alive. */
  async hang() {
    (await openPlatform()).kernel.subscribe(() => {})();
    clock.at(clock.now() + 1e9, () => {})();
    await new Promise(() => {});
  },

  recurse: async () => recurse(0),

  async 'recurse-in-engine'() {
    let nested: unknown[] = [];
    for (let depth = 0; depth < 200_000; depth++) nested = [nested];
    print(nested);
  },

  async hoard() {
    const hoard = [];
    for (;;) {
      try {
        hoard.push(hoard.length % 2 ? new Uint8Array(40_000) : { count: hoard.length });
      } catch {
        // A lack of memory must end the program even where its exception would be swallowed.
      }
    }
  },
};

startProgram(
  async ([job = '', ...args]) => {
    await JOBS[job](...args);
    return 0;
  },
  (error) => {
    writeStderr(`${messageOf(error)}\n`);
    return 2;
  },
);
