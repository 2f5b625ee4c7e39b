import { concatBytes, toUtf8 } from '../../base/bytes.ts';
import { ipToBytes, networkOf, type Prefix } from '../../net/ip.ts';
import { ipAt, NO_BYTES, numberAt, textOf, uint16, uint32 } from '../wire.ts';

export const DHCP6_TYPE = {
  solicit: 1,
  advertise: 2,
  request: 3,
  confirm: 4,
  renew: 5,
  rebind: 6,
  reply: 7,
  release: 8,
  decline: 9,
  informationRequest: 11,
} as const;

export const DHCP6_OPTION = {
  clientId: 1,
  serverId: 2,
  addressAssociation: 3,
  address: 5,
  optionRequest: 6,
  preference: 7,
  elapsedTime: 8,
  status: 13,
  rapidCommit: 14,
  nameServers: 23,
  domainSearch: 24,
  prefixAssociation: 25,
  prefix: 26,
  sntpServers: 31,
  refreshTime: 32,
  fqdn: 39,
  ntpServer: 56,
  bootFileUrl: 59,
  solicitMaxTimeout: 82,
  informationMaxTimeout: 83,
  mudUrl: 112,
} as const;

export const DHCP6_STATUS = {
  success: 0,
  unspecFail: 1,
  noAddrsAvail: 2,
  noBinding: 3,
  notOnLink: 4,
  useMulticast: 5,
  noPrefixAvail: 6,
} as const;

export interface Dhcp6Option {
  readonly code: number;
  readonly value: Uint8Array;
}

/** RFC 8415 §8. */
export interface Dhcp6Message {
  readonly type: number;
  readonly xid: number;
  readonly options: readonly Dhcp6Option[];
}

export interface Status {
  readonly code: number;
  readonly text?: string;
}

/** An address (of length 128) or a delegated prefix. Lifetimes are in seconds. */
export interface Assignment extends Prefix {
  readonly preferredLifetime: number;
  readonly validLifetime: number;
}

/** An IA_NA (§21.4) or IA_PD (§21.21). */
export interface Association {
  readonly kind: 'address' | 'prefix';
  readonly iaid: number;
  readonly t1: number;
  readonly t2: number;
  readonly assignments: readonly Assignment[];
  readonly status: Status;
}

export const SUCCESS: Status = { code: DHCP6_STATUS.success };

export const encodeOptions = (options: readonly Dhcp6Option[]): Uint8Array =>
  concatBytes(options.flatMap(({ code, value }) => [uint16(code), uint16(value.length), value]));

/** Returns undefined if an option runs past the end. The values share memory with `bytes`. */
export function decodeOptions(bytes: Uint8Array): Dhcp6Option[] | undefined {
  const options: Dhcp6Option[] = [];
  for (let at = 0; at + 4 <= bytes.length; ) {
    const end = at + 4 + numberAt(bytes, at + 2, 2);
    if (end > bytes.length) return undefined;
    options.push({ code: numberAt(bytes, at, 2), value: bytes.subarray(at + 4, end) });
    at = end;
  }
  return options;
}

export const optionValue = (options: readonly Dhcp6Option[], code: number): Uint8Array | undefined =>
  options.find((option) => option.code === code)?.value;

export const encodeDhcp6 = ({ type, xid, options }: Dhcp6Message): Uint8Array =>
  concatBytes([[type], uint32(xid).subarray(1), encodeOptions(options)]);

export function decodeDhcp6(bytes: Uint8Array): Dhcp6Message | undefined {
  const options = bytes.length >= 4 && decodeOptions(bytes.subarray(4));
  return options ? { type: numberAt(bytes, 0, 1), xid: numberAt(bytes, 1, 3), options } : undefined;
}

export const statusOption = ({ code, text = '' }: Status): Dhcp6Option => ({
  code: DHCP6_OPTION.status,
  value: concatBytes([uint16(code), toUtf8(text)]),
});

/** §21.13: no status means success. */
export function statusOf(options: readonly Dhcp6Option[]): Status {
  const value = optionValue(options, DHCP6_OPTION.status) ?? NO_BYTES;
  const code = numberAt(value, 0, 2);
  return code === DHCP6_STATUS.success ? SUCCESS : { code, text: textOf(value.subarray(2)) };
}

function assignmentOption(kind: Association['kind'], assignment: Assignment): Dhcp6Option {
  const address = ipToBytes(assignment.address);
  const lifetimes = [assignment.preferredLifetime, assignment.validLifetime].map(uint32);
  return kind === 'address'
    ? { code: DHCP6_OPTION.address, value: concatBytes([address, ...lifetimes]) }
    : { code: DHCP6_OPTION.prefix, value: concatBytes([...lifetimes, [assignment.length], address]) };
}

export function associationOption({ kind, iaid, t1, t2, assignments, status }: Association): Dhcp6Option {
  const options = assignments.map((assignment) => assignmentOption(kind, assignment));
  if (status.code !== DHCP6_STATUS.success) options.push(statusOption(status));
  return {
    code: kind === 'address' ? DHCP6_OPTION.addressAssociation : DHCP6_OPTION.prefixAssociation,
    value: concatBytes([...[iaid, t1, t2].map(uint32), encodeOptions(options)]),
  };
}

function readAssignment(kind: Association['kind'], { code, value }: Dhcp6Option): Assignment[] {
  const lifetimesAt = (at: number): Omit<Assignment, keyof Prefix> => ({
    preferredLifetime: numberAt(value, at, 4),
    validLifetime: numberAt(value, at + 4, 4),
  });
  if (kind === 'address') {
    if (code !== DHCP6_OPTION.address || value.length < 24) return [];
    const refused = statusOf(decodeOptions(value.subarray(24)) ?? []) !== SUCCESS;
    return refused ? [] : [{ address: ipAt(value, 0, 6), length: 128, ...lifetimesAt(16) }];
  }
  const length = numberAt(value, 8, 1);
  if (code !== DHCP6_OPTION.prefix || value.length < 25 || length > 128) return [];
  return [{ ...networkOf({ address: ipAt(value, 9, 6), length }), ...lifetimesAt(0) }];
}

/** Returns the message's IA_NA and IA_PD options, leaving out malformed ones. */
export const associationsOf = (message: Dhcp6Message): Association[] =>
  message.options.flatMap(({ code, value }) => {
    if (code !== DHCP6_OPTION.addressAssociation && code !== DHCP6_OPTION.prefixAssociation) return [];
    const kind = code === DHCP6_OPTION.addressAssociation ? 'address' : 'prefix';
    const options = value.length >= 12 && decodeOptions(value.subarray(12));
    if (!options) return [];
    return {
      kind,
      iaid: numberAt(value, 0, 4),
      t1: numberAt(value, 4, 4),
      t2: numberAt(value, 8, 4),
      assignments: options.flatMap((option) => readAssignment(kind, option)),
      status: statusOf(options),
    };
  });
