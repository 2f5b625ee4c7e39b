import { concatBytes, HOST_IS_LITTLE_ENDIAN } from '../../base/bytes.ts';
import { attributeValue, decodeAttributes, encodeAttributes, unsignedOf } from '../../net/attributes.ts';
import { bitsOf, type Family, ipToBytes } from '../../net/ip.ts';
import type { Kernel } from '../../platform-api.ts';

const RTM_GETROUTE = 26;
const RTM_F_FIB_MATCH = 0x2000;
const RTA_DST = 1;
const RTA_OIF = 4;
const RTMSG_SIZE = 12;

/** Reserved for documentation (RFC 5737, RFC 9637), so only a default route leads there. Nothing is sent. */
const NOWHERE = { 4: '192.0.2.1', 6: '3fff::1' } as const;

/** The link that the winning default route uses. It asks for one route, since a router's tables can be huge. */
export async function defaultRouteIndex(kernel: Kernel, family: Family): Promise<number | undefined> {
  const header = new Uint8Array(RTMSG_SIZE);
  header.set([family === 4 ? 2 : 10, bitsOf(family)]);
  new DataView(header.buffer).setUint32(8, RTM_F_FIB_MATCH, HOST_IS_LITTLE_ENDIAN);
  const payload = concatBytes([header, encodeAttributes([{ type: RTA_DST, value: ipToBytes(NOWHERE[family]) }])]);
  // Having no such route is an error to the kernel.
  const [route] = await kernel.routeRequest('find the default route', RTM_GETROUTE, 0, payload).catch(() => []);
  const index = route && attributeValue(decodeAttributes(route.subarray(RTMSG_SIZE)), RTA_OIF);
  return index && unsignedOf(index);
}
