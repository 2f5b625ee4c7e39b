// Stateless translation between IPv4 and IPv6 (RFC 7915), as a tc program for each direction. A program reads the
// headers into OLD, builds their translation in NEW, and puts that in their place. The addresses are constants in it.
import { unsignedOf } from '../net/attributes.ts';
import { type Family, ipToBytes } from '../net/ip.ts';
import { uint16 } from '../protocol/wire.ts';
import {
  type Argument,
  assemble,
  type Code,
  call,
  compute,
  copy,
  exit,
  load,
  move,
  put,
  REGISTER,
  store,
  storeAsIs,
  unlessBytes,
  when,
  whenBytes,
} from './bpf.ts';
import { type Mapping, TRANSLATION_OVERHEAD } from './mapping.ts';

const [OLD, NEW, SCRATCH] = [-240, -128, -8];

/** See bpf-helpers(7). */
const HELPER = { random: 7, write: 9, fixChecksum: 11, read: 26, sum: 28, changeProtocol: 31, adjustRoom: 50 };
const BPF_F_RECOMPUTE_CSUM = 0x01;
const BPF_F_PSEUDO_HDR = 0x10;
const BPF_F_MARK_MANGLED_0 = 0x20;
const PACKET: Argument = { register: REGISTER.packet };
const CHECKSUM: Argument = { register: REGISTER.checksum };
/** The packet goes on as it now is, through any other filters. */
const CONTINUE = exit(-1);
const DROP = exit(2);

const [TCP, UDP, FRAGMENT] = [6, 17, 44];
const ICMP_HEADER = 8;
/** The source of an error from a router that has no IPv4 address (RFC 7600, section 4.8). */
const DUMMY_ADDRESS = [192, 0, 0, 8];

const IP = {
  4: { etherType: 0x0800, size: 20, source: 12, addressSize: 4, icmp: 1, echoRequest: 8, echoReply: 0 },
  6: { etherType: 0x86dd, size: 40, source: 8, addressSize: 16, icmp: 58, echoRequest: 128, echoReply: 129 },
} as const;

/** A type, or a type and code, and what they become (RFC 7915, sections 4.2 and 5.2). A later row wins. */
// biome-ignore format: Each line is one kind of error.
const ERRORS: Readonly<Record<Family, readonly (readonly [from: number[], to: number[]])[]>> = {
  4: [
    [[3], [1, 0]], [[3, 3], [1, 4]], [[3, 2], [4, 1, 0, 0, 0, 0, 0, 6]],
    [[3, 9], [1, 1]], [[3, 10], [1, 1]], [[3, 13], [1, 1]],
    [[3, 4], [2, 0]],
    [[11], [3]],
  ],
  6: [
    [[1], [3, 1]], [[1, 4], [3, 3]], [[4, 1], [3, 2]],
    [[1, 1], [3, 10]],
    [[2], [3, 4]],
    [[3], [11]],
  ],
};

/** An IP header and its translation. */
interface Header {
  readonly old: number;
  readonly new: number;
  readonly isFragment: boolean;
  /** It is the header that an ICMP error quotes, of a packet that went the other way. */
  readonly isQuoted: boolean;
}

const sizeOf = (family: Family, { isFragment }: Header): number =>
  IP[family].size + (family === 6 && isFragment ? 8 : 0);

const protocolOffset = (family: Family, { isFragment }: Header): number => (family === 4 ? 9 : isFragment ? 40 : 6);

/** Turns the 16 bits in R0 to the right, which moves a fragment's offset and flag from one layout to the other. */
const rotate = (bits: number, mask: number): Code => [compute('*', 0x10001), compute('>>', bits), compute('&', mask)];

/** Adds to the checksum's correction the difference between two ranges of the stack. */
const noteChange = (from: number, fromLength: number, to: number, toLength: number): Code => [
  call(HELPER.sum, { at: from }, fromLength, { at: to }, toLength, CHECKSUM),
  move(REGISTER.checksum, REGISTER.value),
];

/** The program for packets of the family `from`: IPv4 as it leaves, or IPv6 as it arrives. */
export function translator(from: Family, mapping: Mapping, linkHeaderSize: number): Uint8Array {
  const to = from === 4 ? 6 : 4;
  const local = { 4: ipToBytes(mapping.address4), 6: ipToBytes(mapping.address6) };
  const prefix = ipToBytes(mapping.nat64.address).subarray(0, mapping.nat64.length / 8);
  // RFC 6052, section 2.2: the IPv4 address follows the prefix, and skips the ninth byte.
  const embedded = [0, 1, 2, 3, 4].map((offset) => prefix.length + offset).filter((offset) => offset !== 8);
  // IPv4 from our address must never leave as it is. IPv6 that is not for the translator is the kernel's business.
  const refuse = from === 4 ? DROP : CONTINUE;

  const localOffset = (family: Family, { isQuoted }: Header): number =>
    IP[family].source + ((from === 4) === isQuoted ? IP[family].addressSize : 0);
  const remoteOffset = (family: Family, header: Header): number =>
    localOffset(family, { ...header, isQuoted: !header.isQuoted });
  const requireLocal = (header: Header, leave: Code): Code =>
    unlessBytes(header.old + localOffset(from, header), local[from], leave);
  const requireRemote = (header: Header): Code =>
    from === 6 ? unlessBytes(header.old + remoteOffset(6, header), prefix, refuse) : [];

  const read = (end: number, leave = refuse): Code => [
    call(HELPER.read, PACKET, linkHeaderSize, { at: OLD }, end - OLD),
    when('!=', 0, leave),
  ];
  const must = (helper: number, ...args: Argument[]): Code => [call(helper, PACKET, ...args), when('!=', 0, DROP)];

  /** `growth` is how much longer the payload gets. */
  function toIpv6(header: Header, growth: number): Code {
    const { old, new: at } = header;
    const remote = at + remoteOffset(6, header);
    const fragment = [put(at + 6, [FRAGMENT]), load(old + 6, 2), rotate(13, 0xfff9), store(at + 42, 2)];
    return [
      [load(old + 1), compute('*', 1 << 20), compute('|', 6 << 28), store(at, 4)],
      [load(old + 2, 2), compute('+', sizeOf(6, header) - 60 + growth), store(at + 4, 2)],
      header.isFragment ? [fragment, copy(at + 46, old + 4, 2)] : [],
      copy(at + 7, old + 8, 1),
      put(remote, prefix),
      [0, 1, 2, 3].map((byte) => copy(remote + (embedded[byte] ?? 0), old + remoteOffset(4, header) + byte, 1)),
    ];
  }

  function toIpv4(header: Header, growth: number): Code {
    const { old, new: at } = header;
    const [remote4, remote6] = [at + remoteOffset(4, header), old + remoteOffset(6, header)];
    const extracted = [0, 1, 2, 3].map((byte) => copy(remote4 + byte, remote6 + (embedded[byte] ?? 0), 1));
    // Section 5.1: a packet that fitted IPv6's least MTU may be fragmented on its way on, and so needs an id.
    const whole = [call(HELPER.random), store(at + 4, 2), load(at + 2, 2), when('>', 1260, put(at + 6, [0x40]))];
    return [
      [load(old, 2), compute('>>', 4), compute('&', 0xff), compute('|', 0x4500), store(at, 2)],
      [load(old + 4, 2), compute('+', 60 - sizeOf(6, header) + growth), store(at + 2, 2)],
      header.isFragment ? [copy(at + 4, old + 46, 2), load(old + 42, 2), rotate(3, 0x3fff), store(at + 6, 2)] : whole,
      copy(at + 8, old + 7, 1),
      [put(remote4, DUMMY_ADDRESS), whenBytes(remote6, prefix, extracted)],
      [call(HELPER.sum, 0, 0, { at }, 20, 0), compute('%', 0xffff), compute('^', 0xffff), storeAsIs(at + 10, 2)],
    ];
  }

  const translateHeader = (header: Header, growth = 0): Code => [
    load(header.old + protocolOffset(from, header)),
    when('==', IP[from].icmp, compute('=', IP[to].icmp)),
    store(header.new + protocolOffset(to, header)),
    put(header.new + localOffset(to, header), local[to]),
    to === 6 ? toIpv6(header, growth) : toIpv4(header, growth),
  ];

  /** Replaces the start of the packet, from OLD to `oldEnd`, with what is between NEW and `newEnd`. */
  function replace(oldEnd: number, newEnd: number): Code {
    const etherType = uint16(IP[to].etherType);
    const room = newEnd - NEW - (oldEnd - OLD) - (IP[to].size - IP[from].size);
    return [
      must(HELPER.changeProtocol, unsignedOf(Uint8Array.from(etherType)), 0),
      room === 0 ? [] : must(HELPER.adjustRoom, room, 0, 0),
      // The sum that a NIC reports covers all but the link's header.
      must(HELPER.write, linkHeaderSize, { at: NEW }, newEnd - NEW, BPF_F_RECOMPUTE_CSUM),
      linkHeaderSize === 0 ? [] : [put(SCRATCH, etherType), must(HELPER.write, 12, { at: SCRATCH }, 2, 0)],
    ];
  }

  const fixChecksum = (at: number, flags = 0): Code =>
    must(HELPER.fixChecksum, linkHeaderSize + at - NEW, 0, CHECKSUM, BPF_F_PSEUDO_HDR | flags);

  /** Runs the code for a fragment or that for a whole packet. Both end the program. */
  function byFragmentation(header: Omit<Header, 'isFragment'>, body: (header: Header) => Code): Code {
    const fragment = body({ ...header, isFragment: true });
    const whole = body({ ...header, isFragment: false });
    if (from === 6) return [whenBytes(header.old + 6, [FRAGMENT], fragment), whole];
    const hasOptions = unlessBytes(header.old, [0x45], refuse);
    return [hasOptions, load(header.old + 6, 2), compute('&', 0x3fff), when('!=', 0, fragment), whole];
  }

  function translateIcmp(outer: Header): Code {
    const [old, at] = [OLD + sizeOf(from, outer), NEW + sizeOf(to, outer)];
    // Only ICMPv6 has a pseudo-header in its checksum.
    const ipv6 = from === 6 ? OLD : NEW;
    const notePseudo = (start: number, length: number): Code =>
      noteChange(start, from === 6 ? length : 0, start, to === 6 ? length : 0);
    const finish = (oldEnd: number, newEnd: number): Code => [
      translateHeader(outer, newEnd - at - (oldEnd - old)),
      [copy(SCRATCH, ipv6 + 4, 2), put(SCRATCH + 2, [0, IP[6].icmp]), notePseudo(SCRATCH, 4), notePseudo(ipv6 + 8, 32)],
      [copy(at + 2, old + 2, 2), noteChange(old, oldEnd - old, at, newEnd - at)],
      [replace(oldEnd, newEnd), fixChecksum(at + 2), CONTINUE],
    ];
    const echo = (type: 'echoRequest' | 'echoReply'): Code =>
      whenBytes(
        old,
        [IP[from][type]],
        [
          [requireRemote(outer), copy(at, old, ICMP_HEADER), put(at, [IP[to][type]])],
          finish(old + ICMP_HEADER, at + ICMP_HEADER),
        ],
      );
    const quote = (quoted: Header): Code => {
      const [oldPayload, newPayload] = [quoted.old + sizeOf(from, quoted), quoted.new + sizeOf(to, quoted)];
      const ofPing = whenBytes(oldPayload, [IP[from].echoRequest], put(newPayload, [IP[to].echoRequest]));
      return [
        [read(oldPayload + 4), requireLocal(quoted, refuse), requireRemote(quoted), translateHeader(quoted)],
        [
          copy(newPayload, oldPayload, 4),
          whenBytes(quoted.old + protocolOffset(from, quoted), [IP[from].icmp], ofPing),
        ],
        finish(oldPayload + 4, newPayload + 4),
      ];
    };
    const mtu = [load(old + 6, 2), compute('+', to === 6 ? 20 : -TRANSLATION_OVERHEAD), store(at + 6, 2)];
    return [
      [read(old + ICMP_HEADER), echo('echoRequest'), echo('echoReply')],
      [copy(at + 1, old + 1, 1), ERRORS[from].map(([kind, result]) => whenBytes(old, kind, put(at, result)))],
      [whenBytes(at, [0], refuse), whenBytes(at, to === 6 ? [2] : [3, 4], mtu)],
      read(old + ICMP_HEADER + IP[from].size),
      byFragmentation({ old: old + ICMP_HEADER, new: at + ICMP_HEADER, isQuoted: true }, quote),
    ];
  }

  function translatePacket(header: Header): Code {
    const [oldEnd, newEnd] = [OLD + sizeOf(from, header), NEW + sizeOf(to, header)];
    const protocol = OLD + protocolOffset(from, header);
    const fragmentOffset = [load((from === 4 ? OLD : NEW) + 6, 2), compute('&', 0x1fff)];
    return [
      header.isFragment ? read(oldEnd) : [],
      // ICMPv6's checksum includes the length of the whole message, which no fragment tells.
      whenBytes(protocol, [IP[from].icmp], header.isFragment ? refuse : translateIcmp(header)),
      [requireRemote(header), translateHeader(header), replace(oldEnd, newEnd)],
      header.isFragment ? [fragmentOffset, when('!=', 0, CONTINUE)] : [],
      noteChange(OLD + IP[from].source, 2 * IP[from].addressSize, NEW + IP[to].source, 2 * IP[to].addressSize),
      whenBytes(protocol, [TCP], fixChecksum(newEnd + 16)),
      whenBytes(protocol, [UDP], fixChecksum(newEnd + 6, BPF_F_MARK_MANGLED_0)),
      CONTINUE,
    ];
  }

  const outer = { old: OLD, new: NEW, isFragment: false, isQuoted: false };
  const headerEnd = OLD + IP[from].size;
  const multicast = [load(OLD + 16), when('>', 223, CONTINUE)];
  return assemble([
    [move(REGISTER.packet, REGISTER.context), compute('=', 0, REGISTER.checksum)],
    // Without CAP_PERFMON, the verifier refuses to read a part of the stack that only a helper function has written.
    put(OLD, new Uint8Array(headerEnd - OLD)),
    [read(headerEnd, CONTINUE), requireLocal(outer, CONTINUE), from === 4 ? multicast : []],
    put(headerEnd, new Uint8Array(-headerEnd)),
    byFragmentation(outer, translatePacket),
  ]);
}
