/** Netlink messages for queueing disciplines and filters, by linux/pkt_sched.h and linux/pkt_cls.h. */
import { concatBytes } from '../base/bytes.ts';
import {
  type Attribute,
  be16,
  encodeAttributes,
  hostInteger,
  nested,
  text,
  u32,
  u64,
  unsignedOf,
} from '../net/attributes.ts';
import { type Action, INGRESS, type Parameters, type TcEntry } from '../profile/syntax/traffic-control.ts';

export const TCA_KIND = 1;
const TCA_OPTIONS = 2;
const TCA_TBF = { parameters: 1, rate64: 4, burst: 6 };
const TCA_FQ_CODEL = {
  target: 1,
  limit: 2,
  interval: 3,
  ecn: 4,
  flows: 5,
  quantum: 6,
  ce_threshold: 7,
  memory_limit: 9,
};
const TCA_MATCHALL_ACT = 2;
/** Every action that we use has its `struct tc_gen` under this number. */
const TCA_ACTION_PARAMETERS = 2;
const TCA_DEF_DATA = 3;
const VERDICT = { pass: 0, drop: 2, pipe: 3, stolen: 4 };
const LINKLAYER_ETHERNET = 1;
const ETH_P_ALL = 3;
const INGRESS_HANDLE = 0xffff_0000;
const UINT32_MAX = 0xffff_ffff;
/** The band of each packet priority, as tc-prio(8) has them by default. */
const PRIORITY_MAP = [1, 2, 2, 2, 1, 2, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1];

const words = (...values: unknown[]): Uint8Array =>
  concatBytes(values.map((value) => hostInteger(Number(value ?? 0), 4)));

/** A `struct tcmsg` and its attributes. */
export const tcMessage = (index: number, parent = 0, handle = 0, info = 0, attributes: Attribute[] = []): Uint8Array =>
  concatBytes([words(0, index, handle, parent, info), encodeAttributes(attributes)]);

function tokenBucket(parameters: Parameters): Attribute {
  const [rate, burst] = [Number(parameters.rate), Number(parameters.burst)];
  const limit = Number(parameters.limit) || Math.floor((rate * Number(parameters.latency)) / 1e6) + burst;
  // With a link layer named, the kernel needs no table of transmission times.
  const rateSpec = concatBytes([[0, LINKLAYER_ETHERNET, 0, 0], words(0, Math.min(rate, UINT32_MAX))]);
  const value = concatBytes([rateSpec, new Uint8Array(rateSpec.length), words(Math.min(limit, UINT32_MAX), 0, 0)]);
  const wideRate = rate > UINT32_MAX ? [u64(TCA_TBF.rate64, rate)] : [];
  return nested(TCA_OPTIONS, [{ type: TCA_TBF.parameters, value }, u32(TCA_TBF.burst, burst), ...wideRate]);
}

function queueOptions({ kind, parameters }: Action): Attribute[] {
  if (kind === 'tbf') return [tokenBucket(parameters)];
  if (kind === 'prio') return [{ type: TCA_OPTIONS, value: concatBytes([words(3), PRIORITY_MAP]) }];
  if (kind === 'sfq') {
    const { quantum, perturb, limit, divisor, flows, depth } = parameters;
    // The rest of `struct tc_sfq_qopt_v1` is for RED, which stays off.
    const value = concatBytes([words(quantum, perturb, limit, divisor, flows, depth), new Uint8Array(48)]);
    return [{ type: TCA_OPTIONS, value }];
  }
  if (kind !== 'fq_codel') return [];
  const given = Object.entries(TCA_FQ_CODEL).filter(([name]) => name in parameters);
  return [
    nested(
      TCA_OPTIONS,
      given.map(([name, type]) => u32(type, Number(parameters[name]))),
    ),
  ];
}

export function queueMessage(index: number, queue: TcEntry): Uint8Array {
  const handle = queue.parent === INGRESS ? INGRESS_HANDLE : queue.handle;
  return tcMessage(index, queue.parent, handle, 0, [text(TCA_KIND, queue.kind), ...queueOptions(queue)]);
}

/** The kernel's name for an action. */
export const actionKind = ({ kind }: Action): string => (kind === 'drop' || kind === 'pass' ? 'gact' : kind);

function actionOptions({ kind, parameters }: Action, target: number): Attribute[] {
  const general = (verdict: number, ...rest: number[]): Attribute => ({
    type: TCA_ACTION_PARAMETERS,
    value: words(0, 0, verdict, 0, 0, ...rest),
  });
  if (kind === 'simple') return [general(VERDICT.pipe), text(TCA_DEF_DATA, String(parameters.sdata))];
  if (kind !== 'mirred') return [general(kind === 'drop' ? VERDICT.drop : VERDICT.pass)];
  const direction = (parameters.egress ? 1 : 3) + (parameters.mirror ? 1 : 0);
  return [general(parameters.mirror ? VERDICT.pipe : VERDICT.stolen, direction, target)];
}

/** `target` is the index of the link that a `mirred` action sends to. */
export function filterMessage(index: number, { parent, handle, kind, action }: TcEntry, target: number): Uint8Array {
  const actions = action
    ? [nested(1, [text(TCA_KIND, actionKind(action)), nested(TCA_OPTIONS, actionOptions(action, target))])]
    : [];
  const protocol = unsignedOf(be16(0, ETH_P_ALL).value);
  const options = nested(TCA_OPTIONS, [nested(TCA_MATCHALL_ACT, actions)]);
  return tcMessage(index, parent, handle, protocol, [text(TCA_KIND, kind), options]);
}
