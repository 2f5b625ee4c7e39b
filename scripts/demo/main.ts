// Usage: npm run demo -- [KERNEL-ARGUMENT...] [--RUNNER-FLAG=VALUE...]
// Runs the built runner in private namespaces, against a small DHCP server, and shows what it did.
import { messageOf } from '../../src/base/errors.ts';
import { DEVICES_DIRECTORY, RUN_DIRECTORY } from '../../src/state/paths.ts';
import { RUNNER, typescript } from '../../test/support/project.ts';
import { Sandbox } from '../../test/support/sandbox.ts';

const heading = (text: string): void => console.log(`\n== ${text}`);
const isFlag = (word: string): boolean => word.startsWith('--');

function showFiles(sandbox: Sandbox, paths: string[]): void {
  for (const path of paths.filter((each) => sandbox.files.exists(each))) {
    heading(path);
    console.log(sandbox.files.read(path).trim());
  }
}

async function demonstrate(sandbox: Sandbox, words: string[]): Promise<number> {
  const inFolder = (folder: string): string[] => sandbox.files.list(folder).map((name) => `${folder}/${name}`);
  await sandbox.ready;
  const network = await sandbox.spawn(typescript('scripts/demo/network.ts'), { side: 'net' });
  const [description] = await network.waitFor(/^eth0 .*$/m);
  heading('A private network');
  console.log(description);

  const cmdline = words.filter((word) => !isFlag(word)).join(' ') || 'ip=dhcp';
  const args = ['--configure-and-quit=initrd', `--cmdline=${cmdline}`, ...words.filter(isFlag)];
  heading(`nm-configure ${args.map((arg) => arg.replace(/=(.* .*)/s, "='$1'")).join(' ')}`);
  const started = performance.now();
  const runner = await sandbox.spawn([RUNNER, ...args]);
  for (const stream of [runner.child.stdout, runner.child.stderr]) stream?.pipe(process.stdout);
  const { status, signal } = await runner.exited;
  console.log(`exit ${status ?? signal} after ${Math.round(performance.now() - started)} ms`);

  showFiles(sandbox, inFolder(`${RUN_DIRECTORY}/system-connections`));
  heading('Addresses and routes, from the kernel');
  console.log((await sandbox.must(typescript('scripts/demo/show-kernel.ts'))).trim() || 'none');
  showFiles(sandbox, [...inFolder(DEVICES_DIRECTORY), `${RUN_DIRECTORY}/resolv.conf`]);
  return status ?? 1;
}

const sandbox = new Sandbox();
demonstrate(sandbox, process.argv.slice(2))
  .catch((error) => {
    console.error(`demo: ${messageOf(error)}`);
    return 2;
  })
  .then((status) => {
    process.exitCode = status;
    return sandbox.close();
  });
