/** The queues and filters that `[tc]` asks for, and those that a link has. A run and `plan` both compare them here. */
import { fromUtf8, toHex } from '../base/bytes.ts';
import type { ReadOnlyFiles } from '../base/files.ts';
import { attributeValue, decodeAttributes, unsignedOf } from '../net/attributes.ts';
import type { Link } from '../net/link.ts';
import { NLM_F_DUMP } from '../net/netlink.ts';
import type { Kernel } from '../platform-api.ts';
import { formatHandle, majorOf, type TcEntry, type TcProperty } from '../profile/syntax/traffic-control.ts';
import { filterMessage, queueMessage, TCA_KIND, tcMessage } from './messages.ts';

const RTM_GETQDISC = 38;
const TC_HEADER = 20;

export type TcRequest = readonly [property: TcProperty, entry: TcEntry, message: Uint8Array];

/** Puts each queue after the one that it hangs from. */
function parentsFirst(queues: readonly TcEntry[]): TcEntry[] {
  const depthOf = (queue: TcEntry, depth = 0): number => {
    const above = queues.find((other) => other !== queue && majorOf(other.handle) === majorOf(queue.parent));
    return above && depth < queues.length ? depthOf(above, depth + 1) : depth;
  };
  return queues.toSorted((a, b) => depthOf(a) - depthOf(b));
}

/** The name of the link that a filter sends to. */
export const targetOf = ({ action }: TcEntry): string | undefined => action?.parameters.dev?.toString();

/** Lists the requests in the order to send them. */
export function requestsFor(kernel: Kernel, { index }: Link, queues: TcEntry[], filters: TcEntry[]): TcRequest[] {
  const targetIndex = (filter: TcEntry): number => kernel.linkNamed(targetOf(filter) ?? '')?.index ?? 0;
  return [
    ...parentsFirst(queues).map((entry) => ['qdiscs', entry, queueMessage(index, entry)] as const),
    ...filters.map((entry) => ['tfilters', entry, filterMessage(index, entry, targetIndex(entry))] as const),
  ];
}

/**
 * Each queue but the kernel's default ones, whose handle is 0. Their parameters are not read. With
 * `hasClat`, the `clsact` queue is left out too, since `ipv4.clat` adds that by itself.
 */
export async function presentQueues(kernel: Kernel, { index, name }: Link, hasClat: boolean): Promise<TcEntry[]> {
  const replies = await kernel.routeRequest(`list the queues of ${name}`, RTM_GETQDISC, NLM_F_DUMP, tcMessage(0));
  return replies.flatMap((reply) => {
    const field = (at: number): number => unsignedOf(reply.subarray(at, at + 4));
    if (field(4) !== index || field(8) === 0) return [];
    const bytes = attributeValue(decodeAttributes(reply.subarray(TC_HEADER)), TCA_KIND) ?? new Uint8Array();
    const kind = fromUtf8(bytes.subarray(0, -1));
    return hasClat && kind === 'clsact' ? [] : { handle: field(8), parent: field(12), kind, parameters: {} };
  });
}

export const recordPath = ({ index }: Link): string => `/run/NetworkManager/nm-configure-tc/${index}`;

/** The text that tells a later run which requests gave the link these queues. */
export function recordOf(requests: readonly TcRequest[], present: readonly TcEntry[]): string {
  const queues = present.map(({ handle, parent }) => `${formatHandle(handle)} below ${formatHandle(parent)}`);
  return `${requests.map(([, , message]) => toHex(message)).join('\n')}\n${queues.sort().join('\n')}\n`;
}

/** Making a queue anew drops the packets in it, so what an earlier run has set up in the same way is left alone. */
export const isInPlace = (files: ReadOnlyFiles, link: Link, requests: TcRequest[], present: TcEntry[]): boolean =>
  files.readText(recordPath(link)) === recordOf(requests, present);
