import type { ClientRequest, IncomingMessage } from 'node:http';
import type { Socket as Stream } from 'node:net';
import { messageOf } from '../../base/errors.ts';
import { parseIp } from '../../net/ip.ts';
import { connectThrough } from '../../platform/sockets/tcp.ts';
import { type FetchPage, hostOf, type Page, type PageRequest } from '../connectivity/request.ts';

/** Whatever has to be closed when the request ends. */
type Hold = (close: () => void) => void;

async function connect({ link, addresses }: PageRequest, port: number, hold: Hold): Promise<Stream> {
  const net = await import('node:net');
  let failure = new Error('there is no address to try');
  for (const address of addresses) {
    const outcome = await new Promise<Stream | Error>((resolve) =>
      hold(
        connectThrough(link, address, port, (result) => {
          if (result instanceof Error) return resolve(result);
          result.close((fd) => {
            const stream = new net.Socket({ fd, readable: true, writable: true }).on('error', () => {});
            hold(() => stream.destroy());
            resolve(stream);
          });
        }),
      ),
    );
    if (!(outcome instanceof Error)) return outcome;
    failure = outcome;
  }
  throw failure;
}

async function readPage(response: IncomingMessage, bodyBytes: number): Promise<Page> {
  const statusHeader = response.headers['x-networkmanager-status']?.toString();
  let body = Buffer.alloc(0);
  if (statusHeader?.toLowerCase() !== 'online') {
    for await (const chunk of response) {
      body = Buffer.concat([body, chunk]);
      if (body.length >= bodyBytes) break;
    }
  }
  return { status: response.statusCode ?? 0, statusHeader, body };
}

async function get(request: PageRequest, hold: Hold): Promise<Page> {
  const url = new URL(request.uri);
  const isSecure = url.protocol === 'https:';
  const defaultPort = isSecure ? 443 : 80;
  const http = await import('node:http');
  const plain = await connect(request, Number(url.port || defaultPort), hold);
  const host = hostOf(url.href);
  const secure =
    isSecure &&
    (await import('node:tls')).connect({ socket: plain, host, servername: parseIp(host) ? undefined : host });
  // The stream is encrypted already, where it has to be.
  url.protocol = 'http:';
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    const headers = { Host: new URL(request.uri).host, Connection: 'close' };
    const sent: ClientRequest = http.get(url, { headers, createConnection: () => secure || plain }, resolve);
    sent.on('error', reject);
    hold(() => sent.destroy());
  });
  return readPage(response, request.bodyBytes);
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
  const hold: Hold = (close) => (isOver ? close() : closers.push(close));
  get(request, hold).then(finish, (error: unknown) => finish(new Error(messageOf(error).trim())));
  return end;
};
