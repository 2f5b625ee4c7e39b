import { type Duration, type Instant, seconds } from '../../base/time.ts';
import { type Ip, isAnyAddress } from '../../net/ip.ts';
import { type Mac, sameMac } from '../../net/mac.ts';
import type { Jitter, Machine, Step } from '../machine.ts';
import { spread } from '../timing.ts';
import { decodeArp, encodeArp } from './arp.ts';

export interface AcdOptions {
  readonly address: Ip;
  readonly hardwareAddress: Mac;
  /** From the first probe to the verdict. With 0 the address is announced without probing. */
  readonly duration: Duration;
  /** Linux answers ARP for an address on any of its cards, so this host's other cards are no rivals. */
  readonly isOwnMac?: (mac: Mac) => boolean;
  /** Stay in `clear` until the `announce` event, for an address that is probed before it is leased. */
  readonly holdAnnouncement?: boolean;
  /** Give the address up at a second conflict within 10 s (RFC 5227 §2.4 b). Otherwise it is kept for ever (c). */
  readonly yields?: boolean;
}

export type AcdEvent = { readonly type: 'packet'; readonly payload: Uint8Array } | { readonly type: 'announce' };

export type AcdState = { readonly due: Instant } & (
  | { readonly phase: 'probing'; readonly probes: number; readonly until: Instant; readonly mayAnnounce: boolean }
  | { readonly phase: 'clear' }
  /** `rival` is the last host that claimed the address. */
  | { readonly phase: 'defending'; readonly defendedAt: Instant; readonly rival?: Mac }
  | { readonly phase: 'conflict'; readonly rival: Mac }
);

type AcdStep = Step<AcdState, Uint8Array>;

// RFC 5227 §1.1.
const PROBE_NUM = 3;
const ANNOUNCE_INTERVAL = seconds(2);
const DEFEND_INTERVAL = seconds(10);

/** Whether probing is over and the address may be used. */
export const acdPassed = (state: AcdState): boolean => state.phase === 'clear' || state.phase === 'defending';

const stepTo = (state: AcdState, ...send: Uint8Array[]): AcdStep => ({ state, send, deadline: state.due });

/** IPv4 address conflict detection (RFC 5227). Packets are ARP payloads to broadcast. */
export function acdMachine(options: AcdOptions, jitter: Jitter): Machine<AcdState, AcdEvent, Uint8Array> {
  const { address, hardwareAddress, duration } = options;
  const arpFrom = (senderIp: Ip): Uint8Array =>
    encodeArp({ operation: 'request', senderMac: hardwareAddress, senderIp, targetIp: address });

  const announce = (now: Instant): AcdStep =>
    stepTo({ phase: 'defending', defendedAt: -Infinity, due: now + ANNOUNCE_INTERVAL }, arpFrom(address));

  function probe(state: AcdState & { phase: 'probing' }, now: Instant): AcdStep {
    if (state.probes === PROBE_NUM || duration === 0) {
      return state.mayAnnounce ? announce(now) : stepTo({ phase: 'clear', due: Infinity });
    }
    const probes = state.probes + 1;
    // A process that was held up still gives every probe time to be answered.
    const due =
      probes < PROBE_NUM ? now + spread(duration / PROBE_NUM, 0.2, jitter) : Math.max(state.until, now + duration / 6);
    return stepTo({ ...state, probes, due }, arpFrom('0.0.0.0'));
  }

  function onPacket(state: AcdState, payload: Uint8Array, now: Instant): AcdStep {
    const arp = state.phase === 'conflict' ? undefined : decodeArp(payload);
    if (!arp || sameMac(arp.senderMac, hardwareAddress) || options.isOwnMac?.(arp.senderMac)) return stepTo(state);
    const rival = arp.senderMac;
    const claims = arp.senderIp === address;
    if (state.phase !== 'defending') {
      // §2.1.1: a host that probes for the same address at the same time is a conflict too.
      const probes = arp.operation === 'request' && isAnyAddress(arp.senderIp) && arp.targetIp === address;
      return stepTo(claims || probes ? { phase: 'conflict', rival, due: Infinity } : state);
    }
    if (!claims) return stepTo(state);
    if (now - state.defendedAt >= DEFEND_INTERVAL)
      return stepTo({ ...state, rival, defendedAt: now }, arpFrom(address));
    return stepTo(options.yields ? { phase: 'conflict', rival, due: Infinity } : state);
  }

  return {
    start: (now) =>
      probe(
        { phase: 'probing', probes: 0, until: now + duration, mayAnnounce: !options.holdAnnouncement, due: now },
        now,
      ),
    step(state, event, now): AcdStep {
      if (event.type === 'packet') return onPacket(state, event.payload, now);
      if (event.type === 'announce') {
        if (state.phase === 'clear') return announce(now);
        return stepTo(state.phase === 'probing' ? { ...state, mayAnnounce: true } : state);
      }
      if (now < state.due) return stepTo(state);
      return state.phase === 'probing' ? probe(state, now) : stepTo({ ...state, due: Infinity }, arpFrom(address));
    },
  };
}
