import { sameBytes } from '../../base/bytes.ts';
import { type Duration, type Instant, seconds } from '../../base/time.ts';
import { contains } from '../../net/ip.ts';
import { INFINITE_SECONDS } from '../timing.ts';
import { ipList, isHostAddress, NO_BYTES, numberAt, textOf } from '../wire.ts';
import { type Dhcp4Lease, leaseFromOptions } from './lease.ts';
import { DHCP4_TYPE, type Dhcp4Message, decodeDhcp4, dhcp4TypeOf, DHCP4_OPTION as OPTION } from './message.ts';
import { optionTextsOf } from './option-text.ts';
import { chaddrOf, clientIdOf } from './request.ts';
import type { Dhcp4Options, Dhcp4Reply, Dhcp4State } from './state.ts';

/** The server's request that we use IPv6 only (option 108, RFC 8925). It need not come with an address. */
export interface Dhcp4Pause {
  readonly type: 'pause';
  readonly wait: Duration;
}

/** RFC 8925 §3.4. */
const MIN_PAUSE = seconds(300);

/**
 * RFC 8925 §3.2: option 108 counts in an offer and in INIT-REBOOT. A client that has requested or leased an address
 * keeps it.
 */
function pauseIn({ options }: Dhcp4Message, { phase }: Dhcp4State): Dhcp4Pause | undefined {
  const value = options.get(OPTION.ipv6OnlyPreferred);
  if (value?.length !== 4 || (phase !== 'selecting' && phase !== 'rebooting')) return undefined;
  return { type: 'pause', wait: Math.max(MIN_PAUSE, seconds(numberAt(value, 0, 4))) };
}

function isForUs(message: Dhcp4Message, options: Dhcp4Options): boolean {
  const chaddr = chaddrOf(options);
  const ours = clientIdOf(options);
  const echoed = message.options.get(OPTION.clientId);
  return (
    message.op === 'reply' &&
    sameBytes(message.chaddr.subarray(0, chaddr.length), chaddr) &&
    // RFC 6842 §3: a reply that echoes another client identifier than ours is not for us.
    (!ours || !echoed?.length || sameBytes(ours, echoed))
  );
}

/**
 * Returns the reply, or the name of the counter to raise if it is refused. Returns undefined for a packet that is
 * malformed or meant for another client.
 */
export function readReply(
  payload: Uint8Array,
  options: Dhcp4Options,
  state: Dhcp4State,
): Dhcp4Reply | Dhcp4Pause | 'rejected' | 'unusable' | undefined {
  const { xid, sentAt } = state.exchange;
  // Most packets on a busy link are for others, and need no decoding.
  const message = numberAt(payload, 4, 4) === xid ? decodeDhcp4(payload) : undefined;
  if (!message || !isForUs(message, options)) return undefined;

  const server = ipList(message.options.get(OPTION.serverId) ?? NO_BYTES, 4)
    .slice(0, 1)
    .find(isHostAddress);
  if (options.rejectedServers?.some((prefix) => contains(prefix, server ?? message.siaddr))) return 'rejected';

  const { truncated } = message;
  const code = dhcp4TypeOf(message);
  if (code === DHCP4_TYPE.nak) {
    return { type: 'nak', server, truncated, text: textOf(message.options.get(OPTION.message) ?? NO_BYTES) };
  }
  const isBootp = !message.options.has(OPTION.messageType) && !truncated;
  const type = code === DHCP4_TYPE.offer ? 'offer' : code === DHCP4_TYPE.ack ? 'ack' : isBootp ? 'bootp' : undefined;
  if (type === undefined) return undefined;
  const pause = options.ipv6OnlyPreferred ? pauseIn(message, state) : undefined;
  if (pause) return pause;

  // RFC 1534 §3: a BOOTP address is ours for ever.
  const implied: Record<string, string> = isBootp ? { dhcp_lease_time: String(INFINITE_SECONDS) } : {};
  const lease = leaseFromOptions({ ...implied, ...optionTextsOf(message) }, sentAt);
  return lease ? { type, server, truncated, lease } : 'unusable';
}

/**
 * Some servers put little but the address and the lease time in a DHCPACK. The rest is taken from their earlier reply.
 */
export function completed(ack: Dhcp4Lease, earlier: Dhcp4Lease | undefined, obtainedAt: Instant): Dhcp4Lease {
  const isBare = ack.options.subnet_mask === undefined || ack.options.dhcp_lease_time === undefined;
  const inherited = isBare && earlier?.address === ack.address ? earlier.options : {};
  return leaseFromOptions({ ...inherited, ...ack.options }, obtainedAt) ?? ack;
}
