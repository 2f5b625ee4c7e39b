// Some routers answer ARP for every address (proxy ARP). To tell one from the real owner of an address, we also probe a
// few random "control" addresses: only a proxy answers for all of them.
import { type Ip, ipFromBytes, ipToBytes, networkOf, type Prefix } from '../../net/ip.ts';
import type { Mac } from '../../net/mac.ts';
import type { Jitter } from '../machine.ts';

/** A host with several addresses may own one control address by chance, but hardly all three. */
const CONTROL_COUNT = 3;
const SMALLEST_SUBNET = 29;

/** A test of the hosts that answered a probe. */
export interface ProxyTest {
  readonly controlAddresses: readonly Ip[];
  /** Each host that answered for our address, and the control addresses for which it has not answered yet. */
  readonly suspects: readonly { readonly mac: Mac; readonly unanswered: readonly Ip[] }[];
}

/** Picks other addresses near ours, because local proxy ARP answers only within the subnet. */
export function startProxyTest({ address, length }: Prefix, jitter: Jitter): ProxyTest {
  const range = networkOf({ address, length: length > SMALLEST_SUBNET ? 24 : Math.max(length, 24) });
  const [a = 0, b = 0, c = 0, first = 0] = ipToBytes(range.address);
  const hosts = Array.from({ length: 2 ** (32 - range.length) - 2 }, (_, at) =>
    ipFromBytes(Uint8Array.of(a, b, c, first + 1 + at)),
  ).filter((host) => host !== address);
  const draw = (): Ip[] => hosts.splice(Math.floor(jitter() * hosts.length), 1);
  return { controlAddresses: Array.from({ length: CONTROL_COUNT }, draw).flat(), suspects: [] };
}

export function withSuspect(test: ProxyTest, mac: Mac): ProxyTest {
  if (test.suspects.some((suspect) => suspect.mac === mac)) return test;
  return { ...test, suspects: [...test.suspects, { mac, unanswered: test.controlAddresses }] };
}

export function withAnswer(test: ProxyTest, mac: Mac, address: Ip): ProxyTest {
  const suspects = test.suspects.map((suspect) =>
    suspect.mac === mac ? { mac, unanswered: suspect.unanswered.filter((other) => other !== address) } : suspect,
  );
  return { ...test, suspects };
}

/** The first suspect that has not shown itself to be a proxy. */
export const likelyOwner = ({ suspects }: ProxyTest): Mac | undefined =>
  suspects.find(({ unanswered }) => unanswered.length > 0)?.mac;
