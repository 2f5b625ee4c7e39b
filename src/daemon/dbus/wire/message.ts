import { fromUtf8KeepingBom, viewOf } from '../../../base/bytes.ts';
import { messageOf } from '../../../base/errors.ts';
import { type Incoming, type Outgoing, standardError } from '../bus/message.ts';
import { Reader } from './reader.ts';
import { MAX_ARRAY_BYTES, parseSignature, parseSingleType, type Type } from './signature.ts';
import { Writer } from './writer.ts';

export const MESSAGE_TYPE = { call: 1, reply: 2, error: 3, signal: 4 } as const;

/** The part of the header that tells how long the message is. */
export const FIXED_HEADER_BYTES = 16;

const MAX_MESSAGE_BYTES = 2 ** 27;
const PROTOCOL_VERSION = 1;
const LITTLE_ENDIAN = 0x6c;
const BIG_ENDIAN = 0x42;
const NO_REPLY_EXPECTED = 1;
const BODY_LENGTH_AT = 4;
const SERIAL_AT = 8;
const FIELDS_LENGTH_AT = 12;
const REPLY_SERIAL_AT = 20;

const FIELD = {
  path: 1,
  interface: 2,
  member: 3,
  errorName: 4,
  replySerial: 5,
  destination: 6,
  sender: 7,
  signature: 8,
} as const;

/** The type of each header field, by its code. */
const FIELD_TYPES = ' osssussg';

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

/** A field starts with its code and the signature of its variant, which is one character long. */
const FIELD_STARTS = Array.from(FIELD_TYPES, (type, code) => Uint8Array.of(code, 1, type.charCodeAt(0), 0));

function writeField(writer: Writer, code: number, value: string | number): void {
  const signature = FIELD_TYPES[code] as string;
  writer.raw(8, FIELD_STARTS[code] as Uint8Array);
  if (signature === 's') writer.name(value as string);
  else if (signature === 'u') writer.uint32(value as number);
  else writer.value(parseSingleType(signature), value, 0);
}

/** All of a header but the serials and the length of the body. The serial of the call that it answers comes first. */
function headerOf(message: Sent, isLittleEndian: boolean): Uint8Array {
  const writer = new Writer(isLittleEndian);
  writer.raw(1, [isLittleEndian ? LITTLE_ENDIAN : BIG_ENDIAN, message.type, 0, PROTOCOL_VERSION]);
  writer.offset = FIXED_HEADER_BYTES;
  if (message.replySerial) writeField(writer, FIELD.replySerial, 0);
  if (message.path) writeField(writer, FIELD.path, message.path);
  if (message.interface) writeField(writer, FIELD.interface, message.interface);
  if (message.member) writeField(writer, FIELD.member, message.member);
  if (message.errorName) writeField(writer, FIELD.errorName, message.errorName);
  if (message.destination) writeField(writer, FIELD.destination, message.destination);
  if (message.signature) writeField(writer, FIELD.signature, message.signature);
  writer.setUint32(FIELDS_LENGTH_AT, writer.offset - FIXED_HEADER_BYTES);
  writer.reserve(8, 0);
  return writer.written;
}

/** nmcli asks for each profile in turn, and the replies all have the same header. */
let lastReply: { readonly destination?: string; readonly signature?: string; readonly header: Uint8Array } | undefined;

function replyHeaderOf(message: Sent): Uint8Array {
  const { destination, signature } = message;
  if (!lastReply || lastReply.destination !== destination || lastReply.signature !== signature)
    lastReply = { destination, signature, header: headerOf(message, true) };
  return lastReply.header;
}

/** Throws where a value does not fit its type, or the message is larger than D-Bus allows. */
export function encode(message: Sent, serial: number, isLittleEndian = true): Uint8Array {
  const { signature = '', body = [], replySerial } = message;
  const isReply = message.type === MESSAGE_TYPE.reply && replySerial && !message.path && isLittleEndian;
  const writer = new Writer(isLittleEndian);
  writer.raw(1, isReply ? replyHeaderOf(message) : headerOf(message, isLittleEndian));
  writer.setUint32(SERIAL_AT, serial);
  if (replySerial) writer.setUint32(REPLY_SERIAL_AT, replySerial);

  const bodyStart = writer.offset;
  const types = parseSignature(signature);
  for (let at = 0; at < types.length; at++) writer.value(types[at] as Type, body[at], 0);
  if (writer.offset > MAX_MESSAGE_BYTES) throw new Error(`the message is longer than ${MAX_MESSAGE_BYTES} bytes`);
  writer.setUint32(BODY_LENGTH_AT, writer.offset - bodyStart);
  return writer.written;
}

/** The size of the message whose fixed header starts `bytes`. Throws where that is no D-Bus header. */
export function messageSize(bytes: Uint8Array): number {
  const isLittleEndian = bytes[0] === LITTLE_ENDIAN;
  if ((!isLittleEndian && bytes[0] !== BIG_ENDIAN) || bytes[3] !== PROTOCOL_VERSION)
    throw new Error(`a message is not of D-Bus version ${PROTOCOL_VERSION}`);
  const view = viewOf(bytes);
  const fieldsLength = view.getUint32(FIELDS_LENGTH_AT, isLittleEndian);
  const size = FIXED_HEADER_BYTES + Math.ceil(fieldsLength / 8) * 8 + view.getUint32(BODY_LENGTH_AT, isLittleEndian);
  if (fieldsLength > MAX_ARRAY_BYTES || size > MAX_MESSAGE_BYTES)
    throw new Error('a message is longer than D-Bus allows');
  return size;
}

/**
 * Gives the values by their fields' codes. The specification has unknown fields ignored. Each run of nmcli makes a call
 * for every profile, so the header is decoded in one piece and its texts are cut from that.
 */
function readFields(reader: Reader, bytes: Uint8Array): unknown[] {
  const size = reader.uint32();
  const end = FIXED_HEADER_BYTES + size;
  const whole = fromUtf8KeepingBom(bytes.subarray(FIXED_HEADER_BYTES, end));
  // Where several bytes made one character, the offsets in the text are not those in the message.
  const text = whole.length === size && !whole.includes('\ufffd') ? whole : '';
  const fields: unknown[] = new Array(FIELD_TYPES.length).fill(undefined);
  for (let start = FIXED_HEADER_BYTES; start < end; start = (reader.offset + 7) & -8) {
    const code = bytes[start] as number;
    const expected = FIELD_STARTS[code];
    reader.offset = start + (expected ? 4 : 1);
    if (expected === undefined) reader.variant(1);
    else if (bytes[start + 1] !== 1 || bytes[start + 2] !== expected[2])
      throw new Error(`header field ${code} has the wrong type`);
    else if (code === FIELD.replySerial) fields[code] = reader.uint32();
    else {
      // The bus has checked the path, and the signature is parsed with the body.
      const length = code === FIELD.signature ? reader.byte() : reader.uint32();
      const from = reader.offset - FIXED_HEADER_BYTES;
      if (text.indexOf('\0', from) === from + length) {
        fields[code] = text.slice(from, from + length);
        reader.offset += length + 1;
      } else fields[code] = reader.text(length);
    }
  }
  return fields;
}

/** Reads the header of one whole message, and throws where that is not valid. The body is read on demand. */
export function decode(bytes: Uint8Array): Received {
  const reader = new Reader(bytes, bytes[0] === LITTLE_ENDIAN, SERIAL_AT);
  const serial = reader.uint32();
  const fields = readFields(reader, bytes);
  const bodyStart = reader.take(8, 0);
  const signature = (fields[FIELD.signature] ?? '') as string;
  return {
    type: bytes[1] as number,
    serial,
    wantsReply: ((bytes[2] as number) & NO_REPLY_EXPECTED) === 0,
    replySerial: (fields[FIELD.replySerial] ?? 0) as number,
    errorName: (fields[FIELD.errorName] ?? '') as string,
    path: (fields[FIELD.path] ?? '') as string,
    interface: (fields[FIELD.interface] ?? '') as string,
    member: (fields[FIELD.member] ?? '') as string,
    sender: (fields[FIELD.sender] ?? '') as string,
    signature,
    size: bytes.length,
    isBroadcast: fields[FIELD.destination] === undefined,
    body(): unknown[] {
      try {
        reader.offset = bodyStart;
        const values = parseSignature(signature).map((type) => reader.value(type, 0));
        if (reader.offset !== bytes.length) throw new Error('the body is longer than its signature says');
        return values;
      } catch (error) {
        throw standardError('InvalidArgs', `cannot read the arguments: ${messageOf(error)}`);
      }
    },
  };
}
