// Usage: advertiser.ts FILE. Runs in a lab, and sends on the link `lan` the router advertisement that the file holds
// in hexadecimal, ten times a second. Debian 12's radvd and dnsmasq cannot advertise a NAT64 prefix.
import { readFileSync } from 'node:fs';
import { openAdvertiser } from './advertising-socket.ts';

const send = openAdvertiser('lan');
setInterval(() => send(Buffer.from(readFileSync(process.argv[2], 'utf8'), 'hex')), 100);
console.log('advertising');
