// Usage: flood.ts offers|advertisements. Runs in a lab, on the link `lan`.
import { createSocket } from 'node:dgram';
import { decodeDhcp4, dhcp4TypeOf } from '../../src/protocol/dhcp4/index.ts';
import { reply4 } from '../support/dhcp-peers.ts';
import { BLANK_ADVERTISEMENT, encodeAdvertisement } from '../support/router.ts';
import { openAdvertiser } from './advertising-socket.ts';

const BURST = 500;

function offers(): void {
  const socket = createSocket('udp4').on('message', (request) => {
    if (dhcp4TypeOf(decodeDhcp4(request)) !== 1) return;
    for (let at = 0; at < BURST; at++) {
      const host = `198.18.${at >> 7}.${(at & 127) + 1}`;
      socket.send(reply4(request, 'offer', { address: host, server: host.replace('18', '19') }), 68, '255.255.255.255');
    }
    console.log('flooded');
  });
  socket.bind(67, () => {
    socket.setBroadcast(true);
    console.log('listening');
  });
}

function advertisements(): void {
  const send = openAdvertiser('lan');
  let count = 0;
  setInterval(() => {
    for (let at = 0; at < BURST / 10; at++) {
      const net = (++count % 0xffff).toString(16);
      const [lifetime, prefix] = [3600, (block: number) => ({ address: `2001:db8:${block}:${net}::`, length: 64 })];
      const packet = encodeAdvertisement({
        ...BLANK_ADVERTISEMENT,
        routerLifetime: lifetime,
        prefixes: [
          { prefix: prefix(1), onLink: true, autonomous: true, validLifetime: lifetime, preferredLifetime: lifetime },
        ],
        routes: [{ prefix: prefix(2), preference: 'medium', lifetime }],
        nameServers: [{ address: `2001:db8:3::${net}`, lifetime }],
      });
      send(packet);
    }
    if (count % BURST === 0) console.log('flooded');
  }, 50);
}

({ offers, advertisements })[process.argv[2]]();
