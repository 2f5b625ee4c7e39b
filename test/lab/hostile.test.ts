// What is on the wire or in a profile must not get further than it should.
import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { LIMITS } from '../../src/protocol/limits.ts';
import { ascii } from '../support/dhcp-peers.ts';
import { bare, notReady, ready, scriptedServer, store } from '../support/ip-lab.ts';
import { CONCURRENT, labTest, OFFICE, SCRATCH, typescript } from '../support/lab.ts';

const SECRET = 'c2VjcmV0c2VjcmV0c2VjcmV0c2VjcmV0c2VjcmV0c2U=';

describe('a flood', CONCURRENT, () => {
  labTest('of offers that are never acknowledged does not keep the real lease out', async (lab) => {
    await lab.office();
    await lab.sh(`ip netns add rogue
      ip -n net link add to-rogue up master lan type veth peer name lan netns rogue
      ip -n rogue link set lan up; ip -n rogue address add 198.51.100.2/24 dev lan; ip -n rogue route add default dev lan`);
    const flood = await lab.spawn(['nsenter', '--net=/run/netns/rogue', ...typescript('test/lab/flood.ts', 'offers')]);
    await flood.waitFor(/^listening$/m);
    await ready(lab.boot('ip=dhcp'));
    await flood.waitFor(/^flooded$/m);
    assert.deepEqual(await lab.addresses('eth0', 4), [`${OFFICE.address}/24`]);
  });

  labTest('of advertisements with ever new prefixes, routes and name servers is capped', async (lab) => {
    await bare(lab);
    await lab.netIp('address add fe80::1/64 dev lan nodad');
    const flood = await lab.spawn(typescript('test/lab/flood.ts', 'advertisements'), { side: 'net' });
    await flood.waitFor(/^flooded$/m);
    await ready(lab.boot('ip=eth0:auto6', '--stay'));
    const seen = flood.output.length;
    await flood.waitFor(new RegExp(`^[\\s\\S]{${seen}}(flooded\\n){2}`));
    await flood.stop();
    await ready(lab.configure(['stop']));
    assert.equal(
      (await lab.addressDetails('eth0', 6)).filter(({ scope }) => scope === 'global').length,
      LIMITS.addresses,
    );
    assert.ok((await lab.routes(6, 'dev eth0')).length <= LIMITS.routes + 2 * LIMITS.addresses + 2);
    assert.equal(lab.files.read('/etc/resolv.conf').match(/^nameserver/gm).length, LIMITS.servers);
  });
});

describe('text', CONCURRENT, () => {
  labTest("from a server stays text in dracut's scripts, the state, resolv.conf and on the console", async (lab) => {
    await bare(lab);
    await lab.privateTmp();
    const shell = `'; touch ${SCRATCH}/ran; '$(touch ${SCRATCH}/ran)\`touch ${SCRATCH}/ran\`"\\`;
    const lines = ascii('a\nnameserver 203.0.113.66\n[device]\nmanaged=false\x1b[2J');
    const server = await scriptedServer(lab, {
      options: { 17: ascii(shell), 67: ascii(shell), 12: lines, 15: lines, 40: lines, 56: lines },
    });
    const output = await ready(lab.boot('ip=dhcp rd.debug', '--export=dracut'));
    assert.equal(await lab.sh('. /tmp/dhclient.eth0.dhcpopts; printf %s "$new_root_path"'), shell);
    assert.equal(lab.files.exists(`${SCRATCH}/ran`), false);
    assert.doesNotMatch(lab.files.read('/etc/resolv.conf'), /203\.0\.113\.66/);
    assert.doesNotMatch(await lab.deviceState('eth0'), /^managed=false/m);
    assert.equal(await lab.sysctl('kernel/hostname'), 'localhost');

    await ready(lab.configure(['flush']));
    server.refuses = true;
    const refused = lab.boot('ip=dhcp rd.net.timeout.dhcp=2 ip=\x1b[2J:x');
    await notReady(refused, /was refused/);
    for (const text of [output, (await refused).output, (await lab.configure(['status'])).output]) {
      assert.ok(!text.includes('\x1b'), text);
    }
  });

  labTest('of a secret is in no message, and in no file that others can read', async (lab) => {
    await lab.office();
    store(lab, { ipv4: { method: 'auto' }, '802-1x': { eap: 'md5', identity: 'a', optional: true, password: SECRET } });
    lab.profile(
      'spoilt',
      `[connection]\ntype=wireguard\ninterface-name=wg0\n[wireguard]\nprivate-key=${SECRET}x\nprivate-key ${SECRET}\n${SECRET}\n`,
    );
    const cmdline = `--cmdline=rd.debug netroot=iscsi:user:${SECRET}@198.51.100.1::::iqn.a root=iscsi:user:${SECRET}@[::x rd.iscsi.password=${SECRET}`;
    const commands = [
      ['--configure-and-quit=true', '--log-level=TRACE', cmdline],
      ['check', cmdline],
      ['plan', cmdline],
      ['status'],
    ];
    for (const args of [...commands, ...commands.slice(1).map((command) => [...command, '--json'])]) {
      const { output } = await lab.configure(args);
      assert.match(output, /eth0|spoilt/);
      assert.ok(!output.includes(SECRET.slice(0, 20)), output);
    }
    assert.equal(
      await lab.sh(`find /run/NetworkManager /etc /var/lib -type f -perm /044 | xargs grep -l ${SECRET} || true`),
      '',
    );
  });
});
