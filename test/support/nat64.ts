// An IPv6-only network for the lab. Its router runs tayga as the NAT64, and is also the IPv4 server behind that.
import { parsePrefix } from '../../src/net/ip.ts';
import type { RouterAdvertisement } from '../../src/protocol/ndisc/message.ts';
import { type Lab, OFFICE, SCRATCH, typescript } from './lab.ts';
import { BLANK_ADVERTISEMENT, encodeAdvertisement } from './router.ts';

export const NAT64 = '2001:db8:64::/96';
export const SERVER = '203.0.113.1';
const ADVERTISED = `${SCRATCH}/advertisement`;

export const subnet = (text: string, preferredLifetime = 600) => ({
  ...{ prefix: parsePrefix(text), onLink: true, autonomous: true, validLifetime: 900, preferredLifetime },
});
export const pref64 = (text: string, lifetime = 600) => ({ prefix: parsePrefix(text), lifetime });

/** Changes what the router says from now on. */
export function advertise(lab: Lab, fields: Partial<RouterAdvertisement> = {}): void {
  const usual = { routerLifetime: 600, prefixes: [subnet('2001:db8:1::/64')], nat64Prefixes: [pref64(NAT64)] };
  const packet = encodeAdvertisement({ ...BLANK_ADVERTISEMENT, ...usual, ...fields });
  lab.files.write(ADVERTISED, Buffer.from(packet).toString('hex'));
}

/** Each NAT64 has a `number` of its own, and shows its clients to the server as 198.18.NUMBER.0/24. */
export async function startNat64(lab: Lab, prefix: string, number = 0): Promise<void> {
  const [device, pool, file] = [`nat64-${number}`, `198.18.${number}.0/24`, `${SCRATCH}/tayga-${number}.conf`];
  const own = `ipv4-addr 198.18.${number}.1\nipv6-addr 2001:db8:ffff::${number + 1}`;
  lab.files.write(file, `tun-device ${device}\n${own}\nprefix ${prefix}\ndynamic-pool ${pool}\n`);
  await lab.must(['tayga', '-c', file, '--mktun'], { side: 'net' });
  await lab.netIp(`link set ${device} up`, `route add ${pool} dev ${device}`, `route add ${prefix} dev ${device}`);
  await lab.spawn(['tayga', '-c', file, '--nodetach'], { side: 'net' });
}

export async function ipv6OnlyNetwork(lab: Lab, fields: Partial<RouterAdvertisement> = {}): Promise<void> {
  await lab.lan('lan', `${OFFICE.router6}/64`, '2001:db8:2::1/64', '198.51.100.1/24');
  await lab.nic('eth0', 'lan', OFFICE.mac);
  await lab.must(['sh', '-c', 'echo 1 | tee /proc/sys/net/ipv[46]/conf/all/forwarding'], { side: 'net' });
  await lab.netIp(`address add ${SERVER}/32 dev lo`);
  await startNat64(lab, NAT64);
  advertise(lab, fields);
  const router = await lab.spawn(typescript('test/lab/advertiser.ts', ADVERTISED), { side: 'net' });
  await router.waitFor(/advertising/);
}
