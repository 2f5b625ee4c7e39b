import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { concatBytes } from '../../../src/base/bytes.ts';
import { ipFromBytes, ipToBytes } from '../../../src/net/ip.ts';
import type { Link } from '../../../src/net/link.ts';
import { macToBytes } from '../../../src/net/mac.ts';
import { AF_INET6, ipEndpoint, SOCK_RAW, Socket } from '../../../src/platform/sockets/socket.ts';
import type { Kernel } from '../../../src/platform-api.ts';
import { bringUp, ip, Mailbox, named, type Scenario, until } from './helpers.ts';

const BOOTREPLY = 2;
const DISCOVER = 1;
const REQUEST = 3;

/** The broadcast flag is clear, so the server answers by unicast. */
function bootRequest(link: Link, type: number, client = '0.0.0.0'): Uint8Array {
  const message = new Uint8Array(300);
  message.set([1, 1, 6, 0, 0xaa, 0xbb, link.index, type]);
  message.set(ipToBytes(client), 12);
  message.set(macToBytes(link.mac ?? ''), 28);
  message.set([99, 130, 83, 99, 53, 1, type, 255], 236);
  return message;
}

const yourAddress = (reply: Uint8Array): string => ipFromBytes(reply.subarray(16, 20));

const arpRequest = (link: Link, sender: string, target: string): Uint8Array =>
  concatBytes([
    [0, 1, 8, 0, 6, 4, 0, 1],
    macToBytes(link.mac ?? ''),
    ipToBytes(sender),
    Array(6).fill(0),
    ipToBytes(target),
  ]);

function counter(protocol: string, name: string): number {
  const rows = readFileSync('/proc/net/snmp', 'utf8').split('\n');
  const [names = [], values = []] = rows.filter((row) => row.startsWith(`${protocol}:`)).map((row) => row.split(' '));
  return Number(values[names.indexOf(name)]);
}

/** Both ends are ours, so the test can play the other host. */
function cable(kernel: Kernel, near: string[] = [], far: string[] = []): Promise<[Link, Link]> {
  ip('link add near type veth peer name far');
  return Promise.all([bringUp(kernel, 'near', ...near), bringUp(kernel, 'far', ...far)]);
}

export const wireScenarios: Record<string, Scenario> = {
  async 'takes a unicast offer under rp_filter, and renews with no ICMP error'({ kernel, sockets }) {
    writeFileSync('/proc/sys/net/ipv4/conf/all/rp_filter', '1');
    const eth0 = await bringUp(kernel, 'eth0');
    const replies = new Mailbox<Uint8Array>();
    const socket = sockets.dhcp4(eth0, 48, replies.put);
    socket.broadcast(bootRequest(eth0, DISCOVER), '0.0.0.0');
    const address = yourAddress(await replies.take());
    assert.equal(address, '198.51.100.50');

    await kernel.setAddress(eth0.index, { address, length: 24 });
    socket.unicast(bootRequest(eth0, REQUEST, address), address, '198.51.100.1');
    assert.equal(yourAddress(await replies.take()), address);
    socket.broadcast(bootRequest(eth0, REQUEST, address), address);
    assert.equal(yourAddress(await replies.take()), address);
    assert.deepEqual([counter('Udp', 'NoPorts'), counter('Icmp', 'OutDestUnreachs')], [0, 0]);

    await kernel.changeLink(eth0.index, { up: false });
    assert.throws(() => socket.broadcast(bootRequest(eth0, DISCOVER), '0.0.0.0'), { code: 'ENETDOWN' });
    await bringUp(kernel, 'eth0');
    const retransmit = setInterval(() => socket.broadcast(bootRequest(eth0, DISCOVER), '0.0.0.0'), 100);
    assert.equal(yourAddress(await replies.take()), address);
    clearInterval(retransmit);
  },

  async 'gives each of 40 links on a bridge its own replies, and leaves no descriptor'({ kernel, sockets }) {
    const { index: parent } = await kernel.createLink({ name: 'br0', kind: 'bridge', attributes: [] });
    await kernel.changeLink(named(kernel, 'eth0').index, { controller: parent, up: true });
    const links = [await bringUp(kernel, 'br0')];
    for (let n = 1; n < 40; n++) {
      await kernel.createLink({ name: `mv${n}`, kind: 'macvlan', parent, attributes: [] });
      links.push(await bringUp(kernel, `mv${n}`));
    }
    const descriptors = readdirSync('/proc/self/fd').length;
    const offers = await Promise.all(
      links.map(async (link) => {
        const replies = new Mailbox<Uint8Array>();
        const socket = sockets.dhcp4(link, 0, (message) => message[0] === BOOTREPLY && replies.put(message));
        const retransmit = setInterval(() => socket.broadcast(bootRequest(link, DISCOVER), '0.0.0.0'), 100);
        const offer = await replies.take();
        clearInterval(retransmit);
        socket.close();
        return offer.subarray(28, 34);
      }),
    );
    assert.deepEqual(
      offers,
      links.map(({ mac = '' }) => macToBytes(mac)),
    );
    await new Promise(setImmediate);
    assert.equal(readdirSync('/proc/self/fd').length, descriptors);
  },

  async "overhears three of other clients' requests after each of its own"({ kernel, sockets }) {
    const [near, far] = await cable(kernel);
    const heard = new Mailbox<Uint8Array>();
    const [own, other] = [sockets.dhcp4(near, 0, heard.put), sockets.dhcp4(far, 0, () => {})];
    for (const round of [10, 20]) {
      for (let count = 0; count < 5; count++) other.broadcast(bootRequest(far, round + count), '0.0.0.0');
      const types = [(await heard.take())[7], (await heard.take())[7], (await heard.take())[7]];
      assert.deepEqual(types, [round, round + 1, round + 2]);
      await new Promise(setImmediate);
      own.broadcast(bootRequest(near, DISCOVER), '0.0.0.0');
    }
  },

  async 'hears ARP about its address, and is not woken by the rest'({ kernel, sockets }) {
    const [near, far] = await cable(kernel);
    const heard = new Mailbox<Uint8Array>();
    sockets.arp(near, '203.0.113.5', heard.put);
    const other = sockets.arp(far, '203.0.113.6', () => {});
    other.send(arpRequest(far, '203.0.113.8', '203.0.113.9'));
    execFileSync('true');
    const [, row = ''] = readFileSync('/proc/net/packet', 'utf8').split('\n');
    assert.equal(row.split(/ +/)[6], '0');

    const [probe, claim] = [arpRequest(far, '0.0.0.0', '203.0.113.5'), arpRequest(far, '203.0.113.5', '203.0.113.9')];
    const reflected = arpRequest(near, '0.0.0.0', '203.0.113.5');
    for (const packet of [arpRequest(far, '0.0.0.0', '203.0.113.6'), reflected, probe, claim]) other.send(packet);
    assert.deepEqual([await heard.take(), await heard.take()], [probe, claim]);
  },

  async 'takes advertisements only from a router on the link'({ kernel, sockets }) {
    const [near, far] = await cable(kernel, ['fe80::a/64'], ['fe80::b/64', '2001:db8:5::b/64']);
    const heard = new Mailbox<[number | undefined, string]>();
    const socket = sockets.ndisc(near, (payload, router) => heard.put([payload[4], router]));
    const advertise = (mark: number, source: string, hopLimit: number, size = 16, type = 134): void => {
      const router = new Socket('a router', [AF_INET6, SOCK_RAW, 58]);
      router.set(41, 18, hopLimit);
      router.bindToDevice('far');
      router.bind(ipEndpoint(source, 0, far.index));
      router.send(concatBytes([[type, 0, 0, 0, mark], new Uint8Array(size - 5)]), ipEndpoint('ff02::1', 0, far.index));
    };
    advertise(1, 'fe80::b', 254);
    advertise(2, '2001:db8:5::b', 255);
    advertise(3, 'fe80::b', 255, 2000);
    advertise(4, 'fe80::b', 255, 16, 133);
    advertise(5, 'fe80::b', 255);
    assert.deepEqual(await heard.take(), [5, 'fe80::b']);
    socket.close();
  },

  async 'solicits a router and a DHCPv6 server'({ kernel, sockets }) {
    const eth0 = await bringUp(kernel, 'eth0', 'fe80::7/64');
    const [adverts, replies] = [new Mailbox<Uint8Array>(), new Mailbox<Uint8Array>()];
    const ndisc = sockets.ndisc(eth0, adverts.put);
    const dhcp6 = sockets.dhcp6(eth0, 'fe80::7', replies.put);
    const retransmit = setInterval(() => {
      ndisc.send(Uint8Array.of(133, 0, 0, 0, 0, 0, 0, 0));
      dhcp6.send(Uint8Array.of(11, 1, 2, 3, 0, 1, 0, 10, 0, 3, 0, 1, 2, 0, 0, 0, 0, 7));
    }, 100);
    assert.equal((await adverts.take())[0], 134);
    assert.deepEqual((await replies.take()).subarray(0, 4), Uint8Array.of(7, 1, 2, 3));
    clearInterval(retransmit);
  },

  async 'probes TCP ports and resolves names'({ kernel, sockets }) {
    const eth0 = await bringUp(kernel, 'eth0', '198.51.100.7/24');
    const probe = (link: Link, address: string, port: number) =>
      new Promise((resolve) => sockets.probe(link, address, port, resolve));
    await new Promise<void>((resolve) => createServer().listen(2049, '127.0.0.1', resolve));
    sockets.probe(eth0, '198.51.100.1', 9, () => assert.fail('it was cancelled'))();
    sockets.probe(eth0, '2001:db8:9::1', 9, () => assert.fail('it was cancelled'))();
    assert.equal(await probe(named(kernel, 'lo'), '127.0.0.1', 2049), 'open');
    assert.equal(await probe(eth0, '198.51.100.1', 9), 'refused');
    assert.equal(await probe(eth0, '2001:db8:9::1', 9), 'unreachable');

    await kernel.changeLink(eth0.index, { up: false });
    await until(kernel, () => !named(kernel, 'eth0').running);
    writeFileSync('/etc/hosts', '203.0.113.4 root.example\n');
    assert.deepEqual(
      [await sockets.resolve('root.example'), await sockets.resolve('no.example')],
      [['203.0.113.4'], []],
    );
    assert.equal(await sockets.reverse('203.0.113.4'), 'root.example');
    assert.equal(await sockets.reverse('203.0.113.5'), undefined);
  },
};
