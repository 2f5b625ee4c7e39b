// What the platform's tests run inside a lab, from source or as a bundle. The first argument chooses the job.
import { messageOf } from '../../../src/base/errors.ts';
import { parentProcess, spawnDetached } from '../../../src/platform/detach.ts';
import { openPlatform } from '../../../src/platform/index.ts';
import { writeStderr, writeStdout } from '../../../src/platform/output.ts';
import { exit, hasNetworkPrivilege, onSignal } from '../../../src/platform/process.ts';

const stay = (): unknown => setInterval(() => {}, 1 << 30);

const JOBS: Record<string, (...args: string[]) => Promise<unknown>> = {
  /** Ends by itself, as nothing is left to wait for. */
  async links() {
    const { kernel, clock } = await openPlatform();
    kernel.subscribe(() => {})();
    clock.at(clock.now() + 1e9, () => {})();
    const outcome = await kernel.changeLink(1, { up: true }).then(
      () => 'changed',
      (error) => error.code,
    );
    await kernel.routes(4, ['kernel']);
    writeStdout(`${kernel.links.get(1)?.name} ${hasNetworkPrivilege()} ${outcome}\n`);
  },

  async clock() {
    const { clock } = await openPlatform();
    clock.at(clock.now() + 5, () => writeStdout(`${clock.now()}\n`));
  },

  async tun() {
    const { kernel } = await openPlatform();
    writeStdout(`${(await kernel.createTun('tap7', 0x1002, 0, 0)).kind}\n`);
  },

  async libraries() {
    const { output } = await (await openPlatform()).host.run('echo', ['execa'], { timeout: 60_000 });
    writeStdout(`${output.trim()} ${typeof (await import('yargs')).default().parse}\n`);
  },

  async chatter() {
    for (let line = 0; line < 2000; line++) writeStderr(`${'x'.repeat(99)}\n`);
    writeStdout('done\n');
  },

  async signals() {
    stay();
    onSignal('SIGUSR1', () => {})();
    onSignal('SIGHUP', () => writeStdout('hup\n'));
    onSignal('SIGTERM', () => exit(0));
    writeStdout('ready\n');
  },

  async detach(ending = '') {
    const parent = parentProcess();
    if (!parent) exit(await spawnDetached(['detach', ending]));
    stay();
    onSignal('SIGTERM', () => exit(7));
    parent.stdout('out\n');
    parent.stderr('two\nlines é\n');
    if (ending === 'finish') parent.finish(1);
    if (ending === 'crash') process.kill(process.pid, 'SIGKILL');
    if (ending !== 'wait') parent.stderr('unheard\n');
  },
};

const [job = '', ...args] = process.argv.slice(2);
JOBS[job]?.(...args).catch((error) => {
  writeStderr(`${messageOf(error)}\n`);
  exit(2);
});
