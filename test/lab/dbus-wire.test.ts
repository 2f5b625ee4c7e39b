import assert from 'node:assert/strict';
import { createConnection } from 'node:net';
import { describe } from 'node:test';
import fc from 'fast-check';
import { askBus, BUS, variant } from '../../src/daemon/dbus/bus/message.ts';
import { SocketConnection } from '../../src/daemon/dbus/io/connection.ts';
import { encode, MESSAGE_TYPE } from '../../src/daemon/dbus/wire/message.ts';
import { HANDSHAKE } from '../../src/daemon/dbus/wire/stream.ts';
import { payloads } from '../support/dbus-values.ts';
import { fuzzOptions } from '../support/fuzz.ts';
import { CONCURRENT, eventually, type Lab, labTest } from '../support/lab.ts';
import { SOCKET } from './dbus/setup.ts';

const ECHO = 'test.Echo';
const ADDRESS = { path: '/echo', interface: ECHO, member: 'Echo' };

/** Starts a bus with a service that answers each call with its arguments, and gives the list of what it was sent. */
async function echoService(lab: Lab) {
  await lab.systemBus();
  const connection = new SocketConnection(lab.files.outside(SOCKET), assert.fail);
  const heard = [];
  connection.serve(async ({ signature, body }) => {
    heard.push({ signature, body: body() });
    return heard.at(-1);
  });
  await connection.ready;
  await askBus(connection, 'RequestName', 'su', ECHO, 0);
  return heard;
}

describe('our wire format and dbus-daemon', CONCURRENT, () => {
  // The bus validates every message, and ends the connection of a sender whose message is not valid.
  labTest('agree on messages of every type, in both byte orders', async (lab) => {
    const heard = await echoService(lab);
    const sent = [...fc.sample(payloads, fuzzOptions), { signature: 'ay', body: [new Uint8Array(3e6).fill(7)] }];
    const socket = createConnection(lab.files.outside(SOCKET)).on('error', () => {});
    const call = { type: MESSAGE_TYPE.call, destination: ECHO, ...ADDRESS };
    socket.resume().write(HANDSHAKE);
    socket.write(encode({ ...call, destination: BUS, interface: BUS, member: 'Hello' }, 1, false));
    for (const [at, payload] of sent.entries()) {
      socket.write(encode({ ...call, ...payload }, at + 2, at % 2 === 0));
      // The bus limits the calls that one client may have unanswered.
      if (at % 50 === 0) await eventually(() => heard.length > at);
    }
    await eventually(() => assert.equal(heard.length, sent.length));
    assert.deepEqual(heard, sent);
  });

  labTest("agree with libdbus's reading and writing of values", async (lab) => {
    const heard = await echoService(lab);
    const values = 'byte:7 int64:-5 string:é uint16:513 double:1.5 dict:string:int32:a,-1 variant:boolean:true';
    const reply = await lab.sh(`dbus-send --system --print-reply --dest=${ECHO} /echo ${ECHO}.Echo ${values}`);
    const body = [7, -5, 'é', 513, 1.5, { a: -1 }, variant('b', true)];
    assert.deepEqual(heard, [{ signature: 'yxsqda{si}v', body }]);
    assert.equal(
      reply.replace(/.*\n/, '').replace(/\s+/g, ' ').trim(),
      'byte 7 int64 -5 string "é" uint16 513 double 1.5 array [ dict entry( string "a" int32 -1 ) ] variant boolean true',
    );
  });

  labTest('say why a bus that wants other authentication is not joined', async (lab) => {
    await lab.systemBus(`<busconfig><listen>unix:path=${SOCKET}</listen><auth>ANONYMOUS</auth></busconfig>`);
    await assert.rejects(new SocketConnection(lab.files.outside(SOCKET), assert.fail).ready, /REJECTED ANONYMOUS/);
  });
});
