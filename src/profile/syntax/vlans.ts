import { parseInteger } from '../../keyfile/values.ts';
import type { BridgeVlan, PriorityMapping } from '../parts.ts';
import { UINT32_MAX } from '../schema/row.ts';

/** `ID[-ID] [pvid] [untagged]`. A range cannot be the PVID. */
export function parseBridgeVlan(text: string): BridgeVlan | undefined {
  const [ids = '', ...options] = text.split(/\s+/);
  const [low = '', high = low, ...rest] = ids.split('-');
  const [first, last] = [parseInteger(low, 1, 4094), parseInteger(high, 1, 4094)];
  const pvid = options.includes('pvid');
  if (first === undefined || last === undefined || first > last || rest.length > 0) return undefined;
  if (options.some((option) => option !== 'pvid' && option !== 'untagged') || (pvid && first < last)) return undefined;
  return { first, last, pvid, untagged: options.includes('untagged') };
}

export const formatBridgeVlan = ({ first, last, pvid, untagged }: BridgeVlan): string =>
  `${first}${first === last ? '' : `-${last}`}${pvid ? ' pvid' : ''}${untagged ? ' untagged' : ''}`;

/** `FROM:TO`. The 802.1p side, `from` on ingress and `to` on egress, ends at 7. */
export function parsePriorityMapping(text: string, ingress: boolean): PriorityMapping | undefined {
  const [left = '', right = '', ...rest] = text.split(':');
  const from = parseInteger(left, 0, ingress ? 7 : UINT32_MAX);
  const to = parseInteger(right, 0, ingress ? UINT32_MAX : 7);
  return from === undefined || to === undefined || rest.length > 0 ? undefined : { from, to };
}

export const formatPriorityMapping = ({ from, to }: PriorityMapping): string => `${from}:${to}`;
