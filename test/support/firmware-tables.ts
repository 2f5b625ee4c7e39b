import { toUtf8, viewOf } from '../../src/base/bytes.ts';
import { ipToBytes } from '../../src/net/ip.ts';
import { macToBytes } from '../../src/net/mac.ts';

export const NBFT_PATH = '/sys/firmware/acpi/tables/NBFT';

/** The sysfs files of one iBFT card. */
export const ibftCard = (index: number, fields: Record<string, string>): Record<string, string> =>
  Object.fromEntries(
    Object.entries({ index: String(index), ...fields }).map(([name, value]) => [
      `/sys/firmware/ibft/ethernet${index}/${name}`,
      `${value}\n`,
    ]),
  );

export interface TableInterface {
  readonly mac: string;
  readonly address: string;
  readonly length?: number;
  readonly gateway?: string;
  readonly nameServer?: string;
  readonly vlan?: number;
  readonly origin?: number;
  readonly flags?: number;
  readonly transport?: number;
  readonly hostname?: string;
}

const mapped = (ip: string): Uint8Array =>
  ip.includes(':') ? ipToBytes(ip) : Uint8Array.of(...new Uint8Array(10), 0xff, 0xff, ...ipToBytes(ip));

export function withChecksum(table: Uint8Array): Uint8Array {
  const sum = table.reduce((total, byte) => total + byte, 0);
  return table.map((byte, at) => (at === 9 ? byte - sum : byte));
}

/** A header, a control descriptor, the interfaces, and a heap with 256 bytes for each. */
export function nbftTable(interfaces: readonly TableInterface[]): Uint8Array {
  const heap = 128 + 32 * interfaces.length;
  const table = new Uint8Array(heap + 256 * interfaces.length);
  const view = viewOf(table);
  const point = (at: number, offset: number, length: number): void => {
    view.setUint32(at, offset, true);
    view.setUint16(at + 4, length, true);
  };
  table.set(toUtf8('NBFT'));
  view.setUint32(4, table.length, true);
  table[8] = 1;
  view.setUint32(36, heap, true);
  view.setUint32(40, table.length - heap, true);
  table.set([1, 1, 0, 0, 64, 0, 1], 64);
  point(80, 128, 32);
  table.set([1, interfaces.length], 86);
  interfaces.forEach((hfi, position) => {
    const [descriptor, info] = [128 + 32 * position, heap + 256 * position];
    table.set([3, position + 1, 1, hfi.transport ?? 3], descriptor);
    point(descriptor + 16, info, 128);
    table.set([7, 1, 3, 1, position + 1, 0, hfi.flags ?? 1], info);
    table.set(macToBytes(hfi.mac), info + 11);
    view.setUint16(info + 17, hfi.vlan ?? 0, true);
    table.set([hfi.origin ?? 1, ...mapped(hfi.address), hfi.length ?? 24, ...mapped(hfi.gateway ?? '::')], info + 19);
    table.set(mapped(hfi.nameServer ?? '0.0.0.0'), info + 56);
    const hostname = toUtf8(hfi.hostname ?? '');
    point(info + 104, info + 128, hostname.length);
    table.set(hostname, info + 128);
  });
  return withChecksum(table);
}
