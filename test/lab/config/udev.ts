/** Stands in for udevd in a lab: it is seen to run, and on SIGUSR2 announces each link that has a record. */
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { AF_NETLINK, SOCK_RAW, Socket } from '../../../src/platform/sockets/socket.ts';

const NETLINK_KOBJECT_UEVENT = 15;
const group = (mask: number): Uint8Array => Uint8Array.of(AF_NETLINK, 0, 0, 0, 0, 0, 0, 0, mask, 0, 0, 0);

mkdirSync('/run/udev/data', { recursive: true });
writeFileSync('/run/udev/control', '');
const socket = new Socket('udev', [AF_NETLINK, SOCK_RAW, NETLINK_KOBJECT_UEVENT], (own) => own.bind(group(1)));

/** libudev's: its name, its magic number and the hash of the subsystem "net". */
const header = Buffer.concat([Buffer.from('libudev\0'), Buffer.from(`feedcafe${'00'.repeat(12)}a74d3cc8`, 'hex')], 40);

process.on('SIGUSR2', () => {
  for (const record of readdirSync('/run/udev/data')) {
    socket.send(
      Buffer.concat([header, Buffer.from(`ACTION=add\0SUBSYSTEM=net\0IFINDEX=${record.slice(1)}\0`)]),
      group(2),
    );
  }
});
setInterval(() => {}, 60_000);
console.log('listening');
