// Usage: web-server.ts FOLDER. Answers on ports 80 and 443 as the file FOLDER/ADDRESS says for the client's address.
import { existsSync, readFileSync } from 'node:fs';
import { createServer, type RequestListener } from 'node:http';
import { createServer as createSecureServer } from 'node:https';

const folder = process.argv[2];

const answer: RequestListener = ({ socket, headers, url }, response) => {
  const client = socket.remoteAddress?.replace('::ffff:', '');
  const manner = existsSync(`${folder}/${client}`) ? readFileSync(`${folder}/${client}`, 'utf8') : 'online';
  console.log(`${client} ${headers.host} ${url} ${manner}`);
  if (headers.authorization) console.log(headers.authorization);
  if (manner === 'online') response.end('NetworkManager is online\n');
  else if (manner === 'header') response.writeHead(200, { 'X-NetworkManager-Status': 'online' }).write('endless');
  else if (manner === 'portal') response.writeHead(302, { Location: '/login' }).end();
  else if (manner === 'garbage') socket.end('\0\0\0\r\n\r\n');
};

if (existsSync(`${folder}/key.pem`)) {
  const [key, cert] = ['key', 'certificate'].map((name) => readFileSync(`${folder}/${name}.pem`));
  createSecureServer({ key, cert }, answer).listen(443);
}
createServer(answer).listen(80, () => console.log('listening'));
