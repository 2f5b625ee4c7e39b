import DBusBuffer from '@homebridge/dbus-native/lib/dbus-buffer.js';
import library from '@homebridge/dbus-native/lib/message.js';
import parseSignature, { type Type } from '@homebridge/dbus-native/lib/signature.js';
import { messageOf } from '../../../base/errors.ts';
import { type Incoming, type Outgoing, standardError, type Variant, variant } from '../bus/message.ts';

export const MESSAGE_TYPE = { call: 1, reply: 2, error: 3, signal: 4 } as const;

/** Up to the length of the header's fields. */
export const FIXED_HEADER_BYTES = 16;

const FIELD = {
  path: 1,
  interface: 2,
  member: 3,
  errorName: 4,
  replySerial: 5,
  destination: 6,
  sender: 7,
  signature: 8,
};
const NO_REPLY_EXPECTED = 1;

export interface Received extends Incoming {
  readonly type: number;
  readonly serial: number;
  readonly wantsReply: boolean;
  readonly replySerial: number;
  readonly errorName: string;
}

export interface Sent extends Partial<Outgoing> {
  readonly type: number;
  readonly destination?: string;
  readonly replySerial?: number;
  readonly errorName?: string;
}

/** How the library hands over a variant. */
type RawVariant = [[Type], [unknown]];

const CLOSERS: Readonly<Record<string, string>> = { '(': ')', '{': '}' };

const signatureOf = ({ type, child }: Type): string => type + child.map(signatureOf).join('') + (CLOSERS[type] ?? '');

function fromLibrary({ type, child }: Type, raw: unknown): unknown {
  if (type === 'v') {
    const [[inner], [value]] = raw as RawVariant;
    return variant(signatureOf(inner), fromLibrary(inner, value));
  }
  const [element] = child;
  if (!element) return raw;
  if (type !== 'a') return child.map((member, at) => fromLibrary(member, (raw as unknown[])[at]));
  if (element.type === 'y') return Uint8Array.from(raw as Buffer);
  const items = (raw as unknown[]).map((item) => fromLibrary(element, item));
  return element.type === '{' ? Object.fromEntries(items as [string, unknown][]) : items;
}

function toLibrary({ type, child }: Type, value: unknown): unknown {
  // The bus drops a connection that sends a NUL, and text from a DHCP server may hold one.
  if (type === 's') return (value as string).replaceAll('\0', '\ufffd');
  if (type === 'v') {
    const { signature, value: inner } = value as Variant;
    return [signature, convert(signature, [inner], toLibrary)[0]];
  }
  const [element] = child;
  if (!element) return value;
  if (type !== 'a') return child.map((member, at) => toLibrary(member, (value as unknown[])[at]));
  const items = element.type === '{' ? Object.entries(value as object) : (value as unknown[]);
  return Array.from(items, (item) => toLibrary(element, item));
}

const convert = (signature: string, values: readonly unknown[], each: typeof toLibrary): unknown[] =>
  parseSignature(signature).map((type, at) => each(type, values[at]));

export const encode = ({ signature = '', body = [], ...header }: Sent, serial: number): Buffer =>
  library.marshall({ ...header, serial, signature, body: convert(signature, body, toLibrary) });

const isLittleEndian = (bytes: Buffer): boolean => bytes[0] === 'l'.charCodeAt(0);

const wordAt = (bytes: Buffer, at: number): number =>
  isLittleEndian(bytes) ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at);

const headerSize = (bytes: Buffer): number => FIXED_HEADER_BYTES + Math.ceil(wordAt(bytes, 12) / 8) * 8;

/** Of the message whose fixed header starts `bytes`. */
export const messageSize = (bytes: Buffer): number => headerSize(bytes) + wordAt(bytes, 4);

/** The bus has validated the message, but the library cannot read every valid one: it lacks file descriptors. */
export function decode(bytes: Buffer): Received {
  const read = (signature: string, start: number): unknown[] =>
    new DBusBuffer(bytes.subarray(start), start, { littleEndian: isLittleEndian(bytes) }).read(signature);
  const [type, flags, , , serial, list] = read('yyyuua(yv)', 1) as [number, number, 1, number, number, unknown];
  const fields = new Map((list as [number, RawVariant][]).map(([code, [, [value]]]) => [code, value]));
  const text = (code: number): string => String(fields.get(code) ?? '');
  const signature = text(FIELD.signature);
  return {
    type,
    serial,
    wantsReply: (flags & NO_REPLY_EXPECTED) === 0,
    replySerial: Number(fields.get(FIELD.replySerial)),
    errorName: text(FIELD.errorName),
    path: text(FIELD.path),
    interface: text(FIELD.interface),
    member: text(FIELD.member),
    sender: text(FIELD.sender),
    signature,
    size: bytes.length,
    isBroadcast: !fields.has(FIELD.destination),
    body(): unknown[] {
      try {
        return convert(signature, read(signature, headerSize(bytes)), fromLibrary);
      } catch (error) {
        throw standardError('InvalidArgs', `cannot read the arguments: ${messageOf(error)}`);
      }
    },
  };
}
