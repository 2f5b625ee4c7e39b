// The kernel runs the translator on packets that a test hands to it, and sends none of them anywhere.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import fc from 'fast-check';
import { bytesOf } from '../../src/base/bytes.ts';
import { translator } from '../../src/clat/translator.ts';
import { type Family, ipToBytes } from '../../src/net/ip.ts';
import { withClassifier } from '../../src/platform/bpf-program.ts';
import { SYS, syscall, writePointer } from '../../src/platform/syscall.ts';
import { uint16 } from '../../src/protocol/wire.ts';
import { fuzzOptions } from '../support/fuzz.ts';
import { IS_ROOT } from '../support/lab.ts';

const [BPF_PROG_TEST_RUN, CHECKS_NIC_SUM, EINVAL, CONTINUE, DROP] = [10, 4, 22, -1, 2];
const LOCAL = { 4: '192.0.0.5', 6: '2001:db8:1::abcd' };
const SERVER = '203.0.113.33';
/** The server's address in 2001:db8:: of each length, by RFC 6052, section 2.2. */
const EMBEDDED = {
  32: '2001:db8:cb00:7121::',
  40: '2001:db8:cb:71:21::',
  48: '2001:db8:0:cb00:71:2100::',
  56: '2001:db8:0:cb:0:7121::',
  64: '2001:db8::cb:71:2100:0',
  96: '2001:db8::cb00:7121',
};

const join = (...parts: ArrayLike<number>[]): Buffer => Buffer.concat(parts.map((part) => Uint8Array.from(part)));

function checksum(bytes: Buffer): number {
  const sum = bytes.reduce((total, byte, at) => total + (at % 2 ? byte : byte << 8), 0);
  return 0xffff - (sum % 0xffff);
}

interface Sample {
  kind: 'tcp' | 'udp' | 'ping' | 'error';
  /** In units of 8 bytes. */
  offset: number | undefined;
  data: Uint8Array;
}

/** Builds the same packet in either family. An error quotes a datagram that went the other way. */
function packet(family: Family, [source, destination]: string[], { kind, offset, data }: Sample): Buffer {
  const isIcmp = kind === 'ping' || kind === 'error';
  const protocol = isIcmp ? (family === 4 ? 1 : 58) : kind === 'tcp' ? 6 : 17;
  const fragment = isIcmp ? undefined : offset;
  const quoted = () => packet(family, [destination, source], { kind: 'udp', offset, data: new Uint8Array(24) });
  const body =
    kind === 'error'
      ? join(family === 4 ? [3, 3] : [1, 4], new Uint8Array(6), quoted().subarray(0, -20), data)
      : join(kind === 'ping' ? [family === 4 ? 8 : 128, 0] : [], data);
  const addresses = join(ipToBytes(source), ipToBytes(destination));
  const pseudo = protocol === 1 ? [] : join(addresses, uint16(body.length), [0, protocol]);
  const at = isIcmp ? 2 : kind === 'tcp' ? 16 : 6;
  if (!fragment) body.fill(0, at, at + 2).writeUint16BE(checksum(join(pseudo, body)), at);
  if (family === 6) {
    const extension = fragment === undefined ? [] : join([protocol, 0], uint16(fragment * 8 + 1), [0, 0, 1, 2]);
    const length = uint16(extension.length + body.length);
    return join([0x6b, 0x80, 0, 0], length, [extension.length ? 44 : protocol, 33], addresses, extension, body);
  }
  const flags = uint16(fragment === undefined ? 0 : 0x2000 + fragment);
  const header = join([0x45, 0xb8], uint16(20 + body.length), [1, 2], flags, [33, protocol, 0, 0], addresses);
  header.writeUint16BE(checksum(header), 10);
  return join(header, body);
}

const frame = (family: Family, bytes: Uint8Array) =>
  join(new Uint8Array(12), uint16(family === 4 ? 0x800 : 0x86dd), bytes);

/** From Linux 6.11, the kernel also checks that the program keeps right the sum that a NIC reports. */
function run(program: number, input: Buffer, flags = CHECKS_NIC_SUM): { verdict: number; output: Buffer } {
  const output = Buffer.alloc(2000);
  const words = new Int32Array(20);
  words.set([program, 0, input.length, output.length]);
  words[16] = flags;
  writePointer(bytesOf(words), 16, input);
  writePointer(bytesOf(words), 24, output);
  const result = syscall(SYS.bpf, BPF_PROG_TEST_RUN, bytesOf(words), words.byteLength, input);
  if (result === -EINVAL && flags) return run(program, input, 0);
  assert.equal(result, 0);
  return { verdict: words[1], output: output.subarray(0, words[3]) };
}

function withProgram(from: Family, length: number, check: (program: number) => void): Promise<void> {
  const mapping = { address4: LOCAL[4], address6: LOCAL[6], nat64: { address: '2001:db8::', length } };
  return withClassifier('load the translator', translator(from, mapping, 14), async (program) => check(program));
}

/** Blanks what the translator may choose: the id of a whole IPv4 packet, and the checksums, once they are found right. */
function settled(family: Family, kind: Sample['kind'], bytes: Buffer): string {
  const copy = join(bytes);
  for (const at of family === 6 ? [] : kind === 'error' ? [14, 42] : [14]) {
    assert.equal(checksum(copy.subarray(at, at + 20)), 0xffff);
    if (at === 14 && kind === 'error') assert.equal(checksum(copy.subarray(34)), 0xffff);
    if (copy.readUint16BE(at + 6) === 0) copy.fill(0, at + 4, at + 6);
    copy.fill(0, at + 10, at + 12);
  }
  if (family === 4 && kind === 'error') copy.fill(0, 36, 38);
  // The two ways to write a checksum of zero are equally right.
  return copy.toString('hex').replace(/..../g, (word) => (word === 'ffff' ? '0000' : word));
}

const sample = fc.record({
  kind: fc.constantFrom('tcp', 'udp', 'ping', 'error'),
  offset: fc.option(fc.oneof(fc.constant(0), fc.integer({ min: 1, max: 0x1fff })), { nil: undefined, freq: 2 }),
  data: fc.uint8Array({ minLength: 24, maxLength: 1100, size: 'max' }),
});

describe('the translator', { skip: !IS_ROOT && 'loading an eBPF program needs real root' }, () => {
  for (const [length, remote] of Object.entries(EMBEDDED))
    for (const [from, to] of [
      [4, 6],
      [6, 4],
    ] as const)
      test(`turns IPv${from} into IPv${to} with a /${length}`, () =>
        withProgram(from, Number(length), (program) => {
          const ends = { 4: [LOCAL[4], SERVER], 6: [LOCAL[6], remote] };
          const inFamily = (family: Family, each: Sample) =>
            frame(family, packet(family, from === 4 ? ends[family] : ends[family].toReversed(), each));
          const translates = fc.property(sample, (each: Sample) => {
            const { verdict, output } = run(program, inFamily(from, each));
            assert.equal(verdict, CONTINUE);
            assert.equal(settled(to, each.kind, output), settled(to, each.kind, inFamily(to, each)));
          });
          fc.assert(translates, { ...fuzzOptions, numRuns: fuzzOptions.numRuns / 4 });
        }));

  test("leaves other hosts' packets and neighbour discovery alone, and drops IPv4 options", async () => {
    const udp: Sample = { kind: 'udp', offset: undefined, data: new Uint8Array(24) };
    const isLeftAlone = (program: number, input: Buffer) =>
      assert.deepEqual(run(program, input), { verdict: CONTINUE, output: input });
    await withProgram(6, 96, (program) => {
      isLeftAlone(program, frame(6, packet(6, [EMBEDDED[96], '2001:db8:1::7'], udp)));
      isLeftAlone(program, frame(6, packet(6, ['2001:db8:1::1', LOCAL[6]], udp)));
      const solicitation = frame(6, packet(6, ['fe80::1', LOCAL[6]], { ...udp, kind: 'ping' }));
      isLeftAlone(program, solicitation.fill(135, 54, 55));
    });
    await withProgram(4, 96, (program) => {
      isLeftAlone(program, frame(4, packet(4, ['198.51.100.50', SERVER], udp)));
      isLeftAlone(program, frame(4, packet(4, [LOCAL[4], '224.0.0.251'], udp)));
      assert.equal(run(program, frame(4, packet(4, [LOCAL[4], SERVER], udp)).fill(0x46, 14, 15)).verdict, DROP);
    });
  });
});
