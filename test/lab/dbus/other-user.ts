// Usage: other-user.ts UID. Makes the call on each line of JSON as that user, and prints the outcome.
import { createInterface } from 'node:readline';
import { askBus, ownerOf } from '../../../src/daemon/dbus/bus/message.ts';
import { SocketConnection } from '../../../src/daemon/dbus/io/connection.ts';

async function main(uid: number): Promise<void> {
  process.setgroups([]);
  process.setgid(uid);
  process.setuid(uid);
  const connection = new SocketConnection('/run/dbus/system_bus_socket', console.error);
  await connection.ready;
  // A would-be polkit, which says yes to everything.
  connection.serve(async () => ({ signature: '(bba{ss})', body: [[true, false, {}]] }));
  for await (const line of createInterface({ input: process.stdin })) {
    const message = JSON.parse(line);
    const reply =
      message.interface === 'org.freedesktop.DBus'
        ? askBus(connection, message.member, message.signature, ...message.body)
        : connection.call(await ownerOf(connection, 'org.freedesktop.NetworkManager'), message);
    const outcome = await reply.then(
      (body) => ({ body }),
      ({ errorName, message }) => ({ errorName, message }),
    );
    console.log(JSON.stringify(outcome));
  }
}

void main(Number(process.argv[2]));
