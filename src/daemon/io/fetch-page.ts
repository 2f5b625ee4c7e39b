import { messageOf } from '../../base/errors.ts';
import type { Socket } from '../../platform/sockets/socket.ts';
import { Stream } from '../../platform/sockets/stream.ts';
import { connectThrough } from '../../platform/sockets/tcp.ts';
import { formatRequest, pageReceiver } from '../connectivity/http.ts';
import type { FetchPage, Page, PageRequest } from '../connectivity/request.ts';
import { parseWebAddress, type WebAddress } from '../connectivity/uri.ts';
import type { OnEnd } from './curl.ts';

function exchange(socket: Socket, address: WebAddress, bodyBytes: number, onEnd: OnEnd): Promise<Page> {
  return new Promise((resolve, reject) => {
    const receiver = pageReceiver(bodyBytes, resolve, reject);
    const stream = new Stream(socket, address.authority, {
      received: receiver.push,
      ended: (error) => (error ? reject(error) : receiver.end()),
    });
    onEnd(() => stream.close());
    stream.write(formatRequest(address));
  });
}

async function get(request: PageRequest, onEnd: OnEnd): Promise<Page> {
  const address = parseWebAddress(request.uri);
  if (address.isSecure) return (await import('./curl.ts')).fetchWithCurl(request, address, onEnd);
  let failure = new Error('there is no address to try');
  for (const ip of request.addresses) {
    const outcome = await new Promise<Socket | Error>((resolve) =>
      onEnd(connectThrough(request.link, ip, address.port, resolve)),
    );
    if (!(outcome instanceof Error)) return exchange(outcome, address, request.bodyBytes, onEnd);
    failure = outcome;
  }
  throw failure;
}

export const fetchPage: FetchPage = (request, done) => {
  const closers: (() => void)[] = [];
  let isOver = false;
  const end = (): void => {
    isOver = true;
    for (const close of closers.splice(0).reverse()) close();
  };
  const finish = (outcome: Page | Error): void => {
    if (isOver) return;
    end();
    done(outcome);
  };
  const onEnd: OnEnd = (close) => (isOver ? close() : closers.push(close));
  get(request, onEnd).then(finish, (error: unknown) => finish(new Error(messageOf(error).trim())));
  return end;
};
