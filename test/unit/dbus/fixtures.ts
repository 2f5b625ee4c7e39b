import { decodeSettings, finishProfile } from '../../../src/daemon/dbus/settings/decode.ts';
import { decode, encode, MESSAGE_TYPE } from '../../../src/daemon/dbus/wire/message.ts';

/** Through the bytes that the bus would carry. */
export const overTheWire = (signature: string, ...body: unknown[]) =>
  decode(encode({ type: MESSAGE_TYPE.signal, path: '/a', interface: 'a.b', member: 'C', signature, body }, 1)).body();

/** What the daemon makes of settings that a client sends. */
export const received = (settings) => finishProfile(decodeSettings(overTheWire('a{sa{sv}}', settings)[0]), () => {});
