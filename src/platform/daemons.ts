import { system } from '#host';
import type { Daemons, DatagramSocket, ProgramEvents } from '../platform-api.ts';
import { checked, ENOENT, ESRCH } from './errno.ts';
import { linuxProcesses } from './processes.ts';
import { AF_UNIX, SOCK_DGRAM, Socket, unixEndpoint } from './sockets/socket.ts';
import { SYS, syscall } from './syscall.ts';

const ECONNREFUSED = 111;

async function start(
  path: string,
  args: readonly string[],
  { output, exited }: ProgramEvents,
  variables?: Readonly<Record<string, string>>,
): Promise<number> {
  const env = { PATH: '/usr/sbin:/usr/bin:/sbin:/bin', ...variables };
  return checked(`run ${path}`, await system.spawn({ path, args, env }, { output: output ?? (() => {}), exited }));
}

function signal(pid: number, name: 'SIGTERM' | 'SIGKILL'): void {
  const result = syscall(SYS.kill, pid, name === 'SIGTERM' ? 15 : 9);
  if (result !== -ESRCH) checked(`send ${name} to process ${pid}`, result);
}

function connect(path: string, receive: (payload: Uint8Array) => void): DatagramSocket | undefined {
  // An empty name makes the kernel choose an abstract one, so there is no file to clean up.
  const socket = new Socket(`a socket to ${path}`, [AF_UNIX, SOCK_DGRAM, 0], (made) => made.bind(unixEndpoint('')));
  const peer = unixEndpoint(path);
  const result = syscall(SYS.connect, socket.descriptor, peer, peer.length);
  if (result < 0) {
    socket.close();
    if (result === -ENOENT || result === -ECONNREFUSED) return undefined;
    checked(`connect to ${path}`, result);
  }
  // Any user could send to the abstract name until the socket was connected, and such datagrams are still queued.
  while (syscall(SYS.read, socket.descriptor, new Uint8Array(1), 1) >= 0);
  socket.listen(({ data }) => receive(data.slice()));
  return {
    send: (payload) => void checked(`send to ${path}`, syscall(SYS.write, socket.descriptor, payload, payload.length)),
    close: () => socket.close(),
  };
}

export const linuxDaemons: Daemons = { start, signal, onExit: linuxProcesses.onExit, connect };
