import { system } from '#host';
import { bytesOf, concatBytes, fromUtf8 } from '../base/bytes.ts';
import { linuxDaemons } from './daemons.ts';
import { EAGAIN } from './errno.ts';
import { O_NOCTTY, O_NONBLOCK, O_RDWR } from './open-flags.ts';
import { writeTo } from './output.ts';
import { onExit } from './process.ts';
import { programs } from './programs.ts';
import { SYS, syscall } from './syscall.ts';

const ECHO = 0o10;
/** The index of `c_lflag` among the words of `struct termios`. */
const LOCAL_MODES = 3;

const firstLine = (chunks: readonly Uint8Array[]): string => fromUtf8(concatBytes(chunks)).split(/\r?\n|\r/)[0] ?? '';

async function askSystemd(path: string, prompt: string, withdrawn: Promise<void>): Promise<string | undefined> {
  const chunks: Uint8Array[] = [];
  let exited: (status: number | undefined) => void = () => {};
  const ending = new Promise<number | undefined>((resolve) => {
    exited = resolve;
  });
  // Its warnings would reach us through the same pipe as the answer.
  const env = { SYSTEMD_LOG_TARGET: 'null' };
  const args = ['--no-tty', '--timeout=0', '--icon=network-wired', '--', prompt];
  const pid = await system.spawn({ path, args, env }, { output: (bytes) => chunks.push(bytes), exited });
  if (pid < 0) return undefined;
  let isRunning = true;
  const withdraw = (): void => void (isRunning && linuxDaemons.signal(pid, 'SIGTERM'));
  const spare = onExit(withdraw);
  void withdrawn.then(withdraw);
  const status = await ending;
  isRunning = false;
  spare();
  return status === 0 ? firstLine(chunks) : undefined;
}

async function askConsole(prompt: string, withdrawn: Promise<void>): Promise<string | undefined> {
  const { open, read, close } = system.files;
  const terminal = open('/dev/console', O_RDWR | O_NOCTTY | O_NONBLOCK, 0);
  if (terminal < 0) return undefined;
  // These are TCGETS and TCSETSF. The latter discards what was typed before the question.
  const [get, set] = system.architecture === 'ppc64le' ? [0x402c7413, 0x802c7416] : [0x5401, 0x5404];
  const modes = new Uint32Array(16);
  if (syscall(SYS.ioctl, terminal, get, bytesOf(modes)) < 0) {
    close(terminal);
    return undefined;
  }
  syscall(SYS.ioctl, terminal, set, bytesOf(modes.map((word, at) => (at === LOCAL_MODES ? word & ~ECHO : word))));
  const restore = (): void => {
    syscall(SYS.ioctl, terminal, set, bytesOf(modes));
    writeTo(terminal, '\n');
  };
  const spare = onExit(restore);
  writeTo(terminal, `\n${prompt} `);

  const chunks: Uint8Array[] = [];
  let settle: (answer: string | undefined) => void = () => {};
  const typed = new Promise<string | undefined>((resolve) => {
    settle = resolve;
  });
  const watch = system.watch(terminal, 'readable', () => {
    const buffer = new Uint8Array(4096);
    const size = read(terminal, buffer);
    if (size > 0) chunks.push(buffer.subarray(0, size));
    if (size <= 0 && size !== -EAGAIN) settle(undefined);
    else if (buffer.includes(10) || buffer.includes(13)) settle(firstLine(chunks));
  });
  void withdrawn.then(() => settle(undefined));
  const answer = await typed;
  watch.cancel();
  spare();
  restore();
  close(terminal);
  return answer;
}

/** Under systemd the console belongs to its password agents, which include Plymouth. */
export function askPassword(prompt: string, withdrawn: Promise<void>): Promise<string | undefined> {
  const hasSystemd = typeof system.files.stat('/run/systemd/system', true) === 'object';
  const program = hasSystemd ? programs.findProgram('systemd-ask-password') : undefined;
  return program ? askSystemd(program, prompt, withdrawn) : askConsole(prompt, withdrawn);
}
