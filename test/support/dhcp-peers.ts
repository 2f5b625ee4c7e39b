// The server's side of DHCP for tests, written out byte by byte so that it shares no mistake with the client.
import { ipToBytes } from '../../src/net/ip.ts';

export type Bytes = readonly number[];

export const ips = (...addresses: string[]): number[] => addresses.flatMap((address) => [...ipToBytes(address)]);
export const ascii = (text: string): number[] => [...Buffer.from(text, 'latin1')];
export const hex = (digits: string): number[] => [...Buffer.from(digits.replace(/[\s:]/g, ''), 'hex')];
export const be16 = (value: number): number[] => hex(value.toString(16).padStart(4, '0'));
export const be32 = (value: number): number[] => hex(value.toString(16).padStart(8, '0'));
export const labels = (name: string): number[] => [
  ...name.split('.').flatMap((label) => [label.length, ...ascii(label)]),
  0,
];

const padded = (bytes: Bytes, size: number): number[] => [...bytes, ...Array(size - bytes.length).fill(0)];

export const SERVER4 = '198.51.100.1';
export const ADDRESS4 = '198.51.100.50';

export interface Reply4 {
  readonly address?: string;
  readonly server?: string;
  readonly nextServer?: string;
  /** Added to the usual ones. `undefined` leaves one out. */
  readonly options?: Readonly<Record<number, Bytes | undefined>>;
  /** The size of the pieces that values are cut into. */
  readonly split?: number;
  readonly file?: Bytes;
  readonly sname?: Bytes;
  /** In place of the end mark. */
  readonly tail?: Bytes;
}

/** An answer to `request`; by default an hour's lease in a /24, with a router and a name server. */
export function reply4(request: Uint8Array, type: 'offer' | 'ack' | 'nak', reply: Reply4 = {}): Uint8Array {
  const { address = ADDRESS4, server = SERVER4, nextServer = '0.0.0.0', split = 255, tail = [255] } = reply;
  const lease = { 51: be32(3600), 1: ips('255.255.255.0'), 3: ips(SERVER4), 6: ips('198.51.100.53') };
  const options = {
    53: [{ offer: 2, ack: 5, nak: 6 }[type]],
    54: ips(server),
    ...(type === 'nak' ? {} : lease),
    ...reply.options,
  };
  const encoded = Object.entries(options).flatMap(([code, value]) =>
    Array.from({ length: value ? Math.ceil(value.length / split) || 1 : 0 }, (_, index) => {
      const piece = value.slice(index * split, (index + 1) * split);
      return [Number(code), piece.length, ...piece];
    }).flat(),
  );
  return Uint8Array.from([
    ...[2, ...request.subarray(1, 16)],
    ...ips(type === 'nak' ? '0.0.0.0' : address, nextServer, '0.0.0.0'),
    ...request.subarray(28, 44),
    ...padded(reply.sname ?? [], 64),
    ...padded(reply.file ?? [], 128),
    ...hex('63825363'),
    ...encoded,
    ...tail,
  ]);
}

export const CLIENT_DUID = hex('0003 0001 020000000101');
export const SERVER_DUID = hex('0003 0001 0200000000aa');
export const IAID = 0x01020304;

export function option6(code: number, ...parts: Bytes[]): number[] {
  const value = parts.flat();
  return [...be16(code), ...be16(value.length), ...value];
}

export const status6 = (code: number, text = ''): number[] => option6(13, be16(code), ascii(text));
export const address6 = (address: string, preferred = 3600, valid = 7200): number[] =>
  option6(5, ips(address), be32(preferred), be32(valid));
export const iaNa = (t1: number, t2: number, ...options: Bytes[]): number[] =>
  option6(3, be32(IAID), be32(t1), be32(t2), ...options);

/** An answer to `request`, from `SERVER_DUID` unless the options name another server. */
export const reply6 = (request: Uint8Array, type: 'advertise' | 'reply', ...options: Bytes[]): Uint8Array =>
  Uint8Array.from([
    type === 'advertise' ? 2 : 7,
    ...request.subarray(1, 4),
    ...options.flat(),
    ...option6(1, CLIENT_DUID),
    ...option6(2, SERVER_DUID),
  ]);
