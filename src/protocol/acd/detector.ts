import { type Duration, type Instant, seconds } from '../../base/time.ts';
import { type Ip, isAnyAddress } from '../../net/ip.ts';
import { type Mac, sameMac } from '../../net/mac.ts';
import type { Jitter, Machine, Step } from '../machine.ts';
import { spread } from '../timing.ts';
import { type ArpPacket, decodeArp, encodeArp } from './arp.ts';
import { likelyOwner, type ProxyTest, startProxyTest, withAnswer, withSuspect } from './proxy.ts';

export interface AcdOptions {
  readonly address: Ip;
  /** Where it is given, a host that answers a probe is tested for answering every address of the subnet. */
  readonly prefixLength?: number;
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

export type AcdState = {
  readonly due: Instant;
  /** Routers that answer ARP for every address, whose replies therefore mean nothing. */
  readonly proxies: readonly Mac[];
} & (
  | { readonly phase: 'probing'; readonly probes: number; readonly until: Instant; readonly mayAnnounce: boolean }
  /** A probe was answered, and the answer may be a proxy's. */
  | { readonly phase: 'verifying'; readonly test: ProxyTest; readonly rounds: number; readonly mayAnnounce: boolean }
  | { readonly phase: 'clear' }
  /** `rival` is the last host that claimed the address. */
  | { readonly phase: 'defending'; readonly defendedAt: Instant; readonly rival?: Mac }
  /** With `isProbing`, the rival does not have the address either, and only wants it too. */
  | { readonly phase: 'conflict'; readonly rival: Mac; readonly isProbing: boolean }
);

type AcdStep = Step<AcdState, Uint8Array>;
type StateIn<Phase extends AcdState['phase']> = AcdState & { readonly phase: Phase };

// RFC 5227 §1.1.
const PROBE_NUM = 3;
const ANNOUNCE_INTERVAL = seconds(2);
const DEFEND_INTERVAL = seconds(10);
/** A proxy ends the test as soon as it has answered, so only a real conflict waits this long for each round. */
const VERIFY_INTERVAL: Duration = 100;
const MAX_PROXIES = 8;

/** Whether probing is over and the address may be used. */
export const acdPassed = (state: AcdState): boolean => state.phase === 'clear' || state.phase === 'defending';

const stepTo = (state: AcdState, ...send: Uint8Array[]): AcdStep => ({ state, send, deadline: state.due });

const conflictWith = (rival: Mac, { proxies }: AcdState, isProbing = false): AcdStep =>
  stepTo({ phase: 'conflict', rival, isProbing, proxies, due: Infinity });

/** IPv4 address conflict detection (RFC 5227). Packets are ARP payloads to broadcast. */
export function acdMachine(options: AcdOptions, jitter: Jitter): Machine<AcdState, AcdEvent, Uint8Array> {
  const { address, prefixLength, hardwareAddress, duration } = options;
  const arpFrom = (senderIp: Ip, targetIp = address): Uint8Array =>
    encodeArp({ operation: 'request', senderMac: hardwareAddress, senderIp, targetIp });

  const announce = ({ proxies }: AcdState, now: Instant): AcdStep =>
    stepTo({ phase: 'defending', proxies, defendedAt: -Infinity, due: now + ANNOUNCE_INTERVAL }, arpFrom(address));

  const startProbing = (proxies: readonly Mac[], mayAnnounce: boolean, now: Instant): AcdStep =>
    probe({ phase: 'probing', probes: 0, until: now + duration, mayAnnounce, proxies, due: now }, now);

  function probe(state: StateIn<'probing'>, now: Instant): AcdStep {
    if (state.probes === PROBE_NUM || duration === 0) {
      return state.mayAnnounce
        ? announce(state, now)
        : stepTo({ phase: 'clear', proxies: state.proxies, due: Infinity });
    }
    const probes = state.probes + 1;
    // A process that was held up still gives every probe time to be answered.
    const due =
      probes < PROBE_NUM ? now + spread(duration / PROBE_NUM, 0.2, jitter) : Math.max(state.until, now + duration / 6);
    return stepTo({ ...state, probes, due }, arpFrom('0.0.0.0'));
  }

  function probeControls(state: StateIn<'verifying'>, now: Instant): AcdStep {
    const owner = likelyOwner(state.test);
    if (state.rounds === PROBE_NUM && owner !== undefined) return conflictWith(owner, state);
    const probes = state.test.controlAddresses.map((control) => arpFrom('0.0.0.0', control));
    return stepTo({ ...state, rounds: state.rounds + 1, due: now + VERIFY_INTERVAL }, ...probes);
  }

  /** Another host has answered for the address before we use it. */
  function onAnswer(state: StateIn<'probing' | 'verifying' | 'clear'>, mac: Mac, now: Instant): AcdStep {
    const { proxies } = state;
    const known = proxies.length + (state.phase === 'verifying' ? state.test.suspects.length : 0);
    if (prefixLength === undefined || known >= MAX_PROXIES) return conflictWith(mac, state);
    if (state.phase === 'verifying') return stepTo({ ...state, test: withSuspect(state.test, mac) });
    const test = withSuspect(startProxyTest({ address, length: prefixLength }, jitter), mac);
    const mayAnnounce = state.phase === 'probing' && state.mayAnnounce;
    return probeControls({ phase: 'verifying', test, rounds: 0, mayAnnounce, proxies, due: now }, now);
  }

  function onControlAnswer(state: StateIn<'verifying'>, arp: ArpPacket, now: Instant): AcdStep {
    const test = withAnswer(state.test, arp.senderMac, arp.senderIp);
    if (likelyOwner(test) !== undefined) return stepTo({ ...state, test });
    // A real owner may sit on the link beside the proxy, so the address is probed again.
    return startProbing([...state.proxies, ...test.suspects.map(({ mac }) => mac)], state.mayAnnounce, now);
  }

  function onPacket(state: AcdState, payload: Uint8Array, now: Instant): AcdStep {
    if (state.phase === 'conflict') return stepTo(state);
    const arp = decodeArp(payload);
    if (!arp || sameMac(arp.senderMac, hardwareAddress) || options.isOwnMac?.(arp.senderMac)) return stepTo(state);
    const rival = arp.senderMac;
    const claims = arp.senderIp === address;
    const isReply = arp.operation === 'reply';
    if (isReply && state.proxies.includes(rival)) return stepTo(state);
    if (state.phase !== 'defending') {
      if (isReply && claims) return onAnswer(state, rival, now);
      if (isReply) return state.phase === 'verifying' ? onControlAnswer(state, arp, now) : stepTo(state);
      // §2.1.1: a host that probes for the same address at the same time is a conflict too.
      const probes = isAnyAddress(arp.senderIp) && arp.targetIp === address;
      return claims || probes ? conflictWith(rival, state, !claims) : stepTo(state);
    }
    if (!claims) return stepTo(state);
    if (now - state.defendedAt >= DEFEND_INTERVAL)
      return stepTo({ ...state, rival, defendedAt: now }, arpFrom(address));
    return options.yields ? conflictWith(rival, state) : stepTo(state);
  }

  return {
    start: (now) => startProbing([], !options.holdAnnouncement, now),
    step(state, event, now): AcdStep {
      if (event.type === 'packet') return onPacket(state, event.payload, now);
      if (event.type === 'announce') {
        if (state.phase === 'clear') return announce(state, now);
        return stepTo('mayAnnounce' in state ? { ...state, mayAnnounce: true } : state);
      }
      if (now < state.due) return stepTo(state);
      if (state.phase === 'verifying') return probeControls(state, now);
      return state.phase === 'probing' ? probe(state, now) : stepTo({ ...state, due: Infinity }, arpFrom(address));
    },
  };
}
