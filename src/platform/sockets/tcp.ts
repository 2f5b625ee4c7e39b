import { system } from '#host';
import type { SystemError } from '../../base/errors.ts';
import type { Cancel } from '../../base/time.ts';
import { familyOf, type Ip } from '../../net/ip.ts';
import type { Link } from '../../net/link.ts';
import type { Sockets } from '../../platform-api.ts';
import { EINPROGRESS, EIO, errnoError } from '../errno.ts';
import { SYS, syscall } from '../syscall.ts';
import { AF_INET, AF_INET6, ipEndpoint, SOCK_STREAM, Socket } from './socket.ts';

/** Connects through that link, whatever the routes say. `done` has to close the socket that it is given. */
export function connectThrough(
  link: Link,
  address: Ip,
  port: number,
  done: (outcome: Socket | SystemError) => void,
): Cancel {
  const family = familyOf(address) === 4 ? AF_INET : AF_INET6;
  const socket = new Socket(`a TCP socket on ${link.name}`, [family, SOCK_STREAM, 0], (fresh) =>
    fresh.bindToDevice(link.name),
  );
  const finish = (errno: number): void => {
    if (socket.descriptor < 0) return;
    if (errno !== 0) socket.close();
    done(errno === 0 ? socket : errnoError(`connect to ${address} port ${port}`, errno));
  };
  const endpoint = ipEndpoint(address, port, link.index);
  const errno = 0 - syscall(SYS.connect, socket.descriptor, endpoint, endpoint.length);
  if (errno === EINPROGRESS) socket.onWritable(() => finish(socket.pendingError() ?? EIO));
  else system.nextTurn(() => finish(errno));
  return () => socket.close();
}

export const probe: Sockets['probe'] = (link, address, port, done) =>
  connectThrough(link, address, port, (outcome) => {
    if (outcome instanceof Error) return done(outcome.code === 'ECONNREFUSED' ? 'refused' : 'unreachable');
    outcome.close();
    done('open');
  });
