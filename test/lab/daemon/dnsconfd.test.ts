import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, type Lab, labTest, type Process } from '../../support/lab.ts';
import { PROJECT } from '../../support/project.ts';
import { configure, fileMatches, fixed, startDaemon, wired } from './helpers.ts';

const TOOLS = { packages: ['systemd', 'python3', 'python3-gi'] };
const MAIN = '[main]\ndns=dnsconfd\n';
const STUB = /^nameserver 127\.0\.0\.1$/m;
const WAN = {
  address: '198.51.100.1',
  interface: 'eth0',
  priority: -100,
  routing_domains: ['.'],
  networks: ['198.51.100.0/24'],
};
const CORP = {
  ...{ address: '203.0.113.1', interface: 'eth1', priority: -50, networks: ['203.0.113.0/24'] },
  ...{ routing_domains: ['corp.example', 'lab.example'], search_domains: ['lab.example'] },
};

async function twoNetworks(lab: Lab, configuration = MAIN): Promise<void> {
  await lab.lan('lan');
  for (const nic of ['eth0', 'eth1']) await lab.nic(nic, 'lan');
  lab.profile('wan', wired('wan', 'eth0', fixed('198.51.100.20/24,198.51.100.1', 'dns=198.51.100.1')));
  const dns = 'dns=203.0.113.1\ndns-search=~corp.example;lab.example\ndns-priority=50\nrouted-dns=0';
  lab.profile('corp', wired('corp', 'eth1', fixed('203.0.113.20/24', dns)));
  configure(lab, configuration);
  await lab.systemBus();
}

async function startStandIn(lab: Lab): Promise<Process> {
  const server = await lab.spawn(['/usr/bin/python3', `${PROJECT}/test/lab/daemon/dnsconfd-stand-in.py`]);
  await server.waitFor(/serving/);
  return server;
}

const lastUpdate = ({ output }: Process) => JSON.parse(output.match(/^\{.*\n/gm)?.at(-1) ?? 'null');
const isTold = (server: Process, expected: object) => eventually(() => assert.deepEqual(lastUpdate(server), expected));
const runOnce = async (lab: Lab) => (await lab.configure(['--configure-and-quit=true'])).output;

describe('dns=dnsconfd', CONCURRENT, () => {
  labTest(
    'gets the servers before the runner exits, again after a restart, and none once it is switched off',
    async (lab) => {
      await twoNetworks(lab);
      const first = await startStandIn(lab);
      assert.doesNotMatch(await runOnce(lab), /warning/);
      assert.deepEqual(lastUpdate(first), { servers: [CORP, WAN], mode: 0 });
      assert.match(lab.files.read('/etc/resolv.conf'), STUB);
      assert.deepEqual(
        (await lab.routes(4, 'table 20053')).map(({ dst, dev }) => `${dst} ${dev}`),
        ['198.51.100.1 eth0'],
      );

      const daemon = await startDaemon(lab);
      await first.stop();
      await fileMatches(lab, '/etc/resolv.conf', /^nameserver 203\.0\.113\.1$/m);
      const second = await startStandIn(lab);
      await isTold(second, { servers: [CORP, WAN], mode: 0 });
      await fileMatches(lab, '/etc/resolv.conf', STUB);
      configure(lab, '');
      daemon.kill('SIGHUP');
      await isTold(second, { servers: [], mode: 0 });
    },
    TOOLS,
  );

  labTest(
    'gets the resolve mode and the authority that were set over D-Bus',
    async (lab) => {
      await twoNetworks(lab);
      const server = await startStandIn(lab);
      await startDaemon(lab);
      const manager = 'org.freedesktop.NetworkManager /org/freedesktop/NetworkManager org.freedesktop.NetworkManager';
      const property = `${manager} GlobalDnsConfiguration`.split(' ');
      const set = (words: string) => lab.run(['busctl', 'set-property', ...property, 'a{sv}', ...words.split(' ')]);
      const domains = 'domains a{sv} 1 * a{sv} 1 servers as 1 dns+tls://198.51.100.9:8853#dns.example';
      const ca = '/etc/a,b\\c.pem';
      await eventually(
        async () => (await set(`3 resolve-mode s prefer certification-authority s ${ca} ${domains}`)).status === 0,
      );
      const tls = { address: '198.51.100.9', port: 8853, protocol: 'dns+tls', name: 'dns.example', priority: -100 };
      const { search_domains: _, ...unsearched } = CORP;
      const servers = [{ ...tls, routing_domains: ['.'] }, unsearched, WAN].map((each) => ({ ...each, ca }));
      await isTold(server, { servers, mode: 1 });
      assert.match(await lab.must(['busctl', 'get-property', ...property]), /"resolve-mode" s "prefer"/);
      assert.match((await set('1 resolve-mode s always')).output, /must be one of backup, prefer, exclusive/);
      assert.match((await set('1 certification-authority s ca.pem')).output, /must be an absolute path/);
    },
    TOOLS,
  );

  labTest(
    'is named if it is missing or refuses, and resolve-mode=exclusive then lets no query out',
    async (lab) => {
      const strict = '[global-dns]\nresolve-mode=exclusive\n';
      await twoNetworks(lab, MAIN + strict);
      assert.doesNotMatch((await lab.configure(['check'])).output, /dnsconfd|resolve-mode/);
      assert.match(await runOnce(lab), /dnsconfd did not answer.*install the package dnsconfd.*no name resolves/);
      assert.match(lab.files.read('/etc/resolv.conf'), STUB);
      await startStandIn(lab);
      configure(lab, `${MAIN}[global-dns-domain-*]\nservers=dns+udp://198.51.100.9:1\n`);
      assert.match(await runOnce(lab), /dnsconfd refused the servers: "no such port"/);
      configure(lab, strict);
      assert.match((await lab.configure(['check'])).output, /resolve-mode.*only dnsconfd heeds this/);
    },
    TOOLS,
  );
});
