import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, labTest, OFFICE, RUNNER, STATE } from '../support/lab.ts';

const APPLIED = `${STATE}/nm-configure-applied.json`;
const UPLINK = '/etc/NetworkManager/system-connections/uplink.nmconnection';
const PROMPT = /press Enter/;
const NO_IPV6 = '[ipv6]\nmethod=disabled\n';

const head = (id, type, name) => `[connection]\nid=${id}\ntype=${type}\ninterface-name=${name}\n`;
const manual = (address, more = '') => `[ipv4]\nmethod=manual\naddress1=${address}/24\ndad-timeout=0\n${more}\n`;
const uplink = (address, more = '') => head('uplink', 'ethernet', 'eth0') + manual(address, more) + NO_IPV6;
const port = `${head('uplink', 'ethernet', 'eth0')}master=br0\nslave-type=bridge\n`;
const bridge = (address, more = '') =>
  `${head('br0', 'bridge', 'br0')}[bridge]\nstp=false\n${manual(address, more)}${NO_IPV6}`;
const OLD = `gateway=198.51.100.1\ndns=203.0.113.53;\ndns-search=old.example;
route1=198.18.0.0/16,198.51.100.2,50\nroute2=198.19.0.0/16,198.51.100.3\nroute2_options=table=7
routing-rule1=priority 70 from 198.51.100.20/32 table 7`;
const NEW = `gateway=203.0.113.1\ndns=203.0.113.54;\nroute1=198.18.9.0/24,203.0.113.2
routing-rule1=priority 80 to 198.18.9.0/24 table 8`;

const serve = async (lab) => assert.equal((await lab.configure(['--configure-and-quit=true'])).status, 0);
const trialProcess = (lab) => /^(\d+) trial/.exec(lab.files.read(`${STATE}/nm-configure.lock`))[1];

async function server(lab, profiles = { uplink: uplink('198.51.100.20', OLD) }) {
  await lab.office();
  for (const [name, text] of Object.entries(profiles)) lab.profile(name, text);
  await serve(lab);
}

async function network(lab) {
  const links = (await lab.json('address show')).map(({ ifname, master, mtu, flags, addr_info }) => ({
    ...{ ifname, master, mtu, up: flags.includes('UP') },
    addresses: addr_info.filter(({ scope }) => scope !== 'link').map(({ local, prefixlen }) => `${local}/${prefixlen}`),
  }));
  return {
    links: links.sort((a, b) => a.ifname.localeCompare(b.ifname)),
    routes: (await lab.sh('ip -4 route show table all; ip rule')).split('\n').sort(),
    resolvConf: lab.files.exists('/etc/resolv.conf') && lab.files.read('/etc/resolv.conf'),
  };
}

async function startTrial(lab, ...args) {
  const trial = await lab.spawn([RUNNER, 'try', ...args]);
  await trial.waitFor(PROMPT);
  return trial;
}

/** Tries the stored profiles, looks at the result, and ends the trial as Ctrl-C does. */
async function assertUndone(lab, before, whileTried = async () => {}) {
  const trial = await startTrial(lab);
  assert.notDeepEqual(await network(lab), before);
  await whileTried();
  await trial.kill('SIGINT');
  assert.equal((await trial.exited).status, 1);
  assert.match(trial.output, /the network is as it was; .* a reboot or the next run would still apply them/);
  assert.deepEqual(await network(lab), before);
}

describe('try', CONCURRENT, () => {
  labTest('puts addresses, routes, rules, the MTU and DNS back at the time-out, and changes no file', async (lab) => {
    await server(lab);
    const before = await network(lab);
    const edited = `${uplink('203.0.113.20', NEW)}[ethernet]\nmtu=1400\n`;
    lab.profile('uplink', edited);
    const removed = await lab.watchRemovals();
    const { status, stdout } = await lab.configure(['try', '--timeout=2', '--json']);
    assert.equal(status, 1);
    assert.deepEqual(JSON.parse(stdout), { format: 1, outcome: 'undone', ready: true, problems: [] });
    assert.match(String(await removed()), /203\.0\.113\.20/);
    assert.deepEqual(await network(lab), before);
    assert.equal(lab.files.read(UPLINK), edited);
    assert.equal(lab.files.mode(APPLIED), 0o600);
    assert.deepEqual(await lab.strays(), []);
    assert.equal((await lab.configure(['confirm'])).status, 1);
  });

  for (const [name, forgets] of [
    ['from the copy of its profiles', false],
    ['when the last run kept no copy', true],
  ]) {
    labTest(`takes a card out of a new bridge again, ${name}`, async (lab) => {
      await server(lab);
      if (forgets) lab.files.remove(APPLIED);
      const before = await network(lab);
      lab.profile('uplink', port);
      lab.profile('br0', bridge('203.0.113.20', NEW));
      await assertUndone(lab, before, async () => {
        assert.equal((await lab.link('eth0')).master, 'br0');
        assert.equal(lab.files.mode(`${STATE}/nm-configure-baseline.json`), 0o600);
      });
    });

    labTest(`makes a removed bridge anew, with what others had on it, ${name}`, async (lab) => {
      await server(lab, { uplink: port, br0: bridge('198.51.100.20', OLD) });
      await lab.ip(
        'link add guest master br0 up type veth peer name guest-end',
        'address add 198.18.77.1/24 dev guest-end',
        'link set guest-end up',
        'address add 198.18.78.1/24 dev br0',
        'route add 198.18.79.0/24 via 198.18.78.2',
      );
      if (forgets) lab.files.remove(APPLIED);
      await eventually(async () => !(await lab.sh('ip route')).includes('linkdown'));
      const before = await network(lab);
      lab.files.remove(UPLINK.replace('uplink', 'br0'));
      lab.profile('uplink', uplink('203.0.113.20', NEW));
      await assertUndone(lab, before, async () => assert.doesNotMatch(await lab.sh('ip link'), /br0/));
    });

    labTest(`goes back to a lease and renews it, ${name}`, async (lab) => {
      await server(lab, { uplink: head('uplink', 'ethernet', 'eth0') + NO_IPV6 });
      if (forgets) lab.files.remove(APPLIED);
      const before = await network(lab);
      lab.profile('uplink', uplink('203.0.113.20', NEW));
      await assertUndone(lab, before);
      assert.deepEqual(await lab.addresses('eth0', 4), [`${OFFICE.address}/24`]);
      assert.match(lab.files.read(`${STATE}/nm-configure.lock`), /keeper/);
    });
  }

  labTest("leaves a machine that no run had configured as it was, with another program's resolv.conf", async (lab) => {
    await lab.office();
    await lab.ip('link set eth0 up', 'address add 198.51.100.9/24 dev eth0', 'route add default via 198.51.100.1');
    lab.files.write('/etc/resolv.conf', 'nameserver 198.51.100.99\n');
    await eventually(async () => !(await lab.sh('ip route')).includes('linkdown'));
    const before = await network(lab);
    lab.profile('uplink', uplink('203.0.113.20', NEW));
    await assertUndone(lab, before);
  });

  for (const victim of ['the command', 'the background process', 'both']) {
    labTest(`is undone though ${victim} got SIGKILL`, async (lab) => {
      await server(lab);
      const before = await network(lab);
      lab.profile('uplink', uplink('203.0.113.20', NEW));
      const trial = await startTrial(lab);
      const background = trialProcess(lab);
      if (victim !== 'the background process') await trial.kill('SIGKILL');
      if (victim !== 'the command') await lab.sh(`kill -KILL ${background}`);
      else assert.equal((await lab.configure(['stop'])).status, 0);
      if (victim === 'both') await lab.configure(['try', '--timeout=0.1']);
      await trial.exited;
      assert.deepEqual(await network(lab), before);
    });
  }

  labTest('keeps a confirmed change, which the next trial goes back to', async (lab) => {
    await server(lab);
    lab.profile('uplink', uplink('198.51.100.21'));
    const trial = await startTrial(lab);
    const second = await lab.configure(['try']);
    assert.equal(second.status, 2);
    assert.match(second.stderr, /another change is being tried/);
    assert.deepEqual(JSON.parse((await lab.configure(['confirm', '--json'])).stdout), { format: 1, confirmed: true });
    assert.equal((await trial.exited).status, 0);
    assert.deepEqual(await lab.addresses('eth0', 4), ['198.51.100.21/24']);
    const before = await network(lab);
    lab.profile('uplink', uplink('198.51.100.22'));
    await assertUndone(lab, before);
  });

  labTest('takes Enter at its prompt, but not one that was typed before', async (lab) => {
    await server(lab);
    lab.profile('uplink', uplink('198.51.100.21').replace('dad-timeout=0', 'dad-timeout=500'));
    assert.equal((await lab.run([RUNNER, 'try', '--timeout=2'], { input: '\n' })).status, 1);
    const typing =
      'until grep -qs "press Enter" /run/said; do sleep 0.05; done; echo; until grep -qs stays /run/said; do sleep 0.05; done';
    await lab.sh(`(${typing}) | script -qefc '${RUNNER} try' /run/said`);
    assert.deepEqual(await lab.addresses('eth0', 4), ['198.51.100.21/24']);
  });

  labTest('refuses a profile that cannot be read, and spares the process that renews the lease', async (lab) => {
    await server(lab, { uplink: head('uplink', 'ethernet', 'eth0') + NO_IPV6 });
    const [before, holder] = [await network(lab), lab.files.read(`${STATE}/nm-configure.lock`)];
    lab.profile('uplink', '[connection]\nid=uplink\ntype ethernet\n');
    const { status, stderr } = await lab.configure(['try']);
    assert.equal(status, 2);
    assert.match(stderr, /nothing was changed: .*uplink\.nmconnection:3: /);
    assert.deepEqual([await network(lab), lab.files.read(`${STATE}/nm-configure.lock`)], [before, holder]);
  });

  labTest('refuses to remove the address under a network root, but adds one and takes it off again', async (lab) => {
    await server(lab);
    lab.files.write(`${STATE}/initrd/nm-configure.json`, '{"networkRoot":true}');
    const before = await network(lab);
    const removed = await lab.watchRemovals();
    lab.profile('uplink', uplink('198.51.100.21', OLD));
    const { status, stderr } = await lab.configure(['try']);
    assert.equal(status, 2);
    assert.match(stderr, /root file system is on the network, and eth0 would lose 198\.51\.100\.20\/24/);
    lab.profile('uplink', uplink('198.51.100.20', `address2=198.51.100.21/24\n${OLD}`));
    await assertUndone(lab, before);
    assert.doesNotMatch(String(await removed()), /198\.51\.100\.20/);
  });

  labTest('refuses a new profile that would take the address which the kernel arguments gave the root', async (lab) => {
    await lab.office();
    assert.equal((await lab.boot('ip=dhcp rd.net.root=1')).status, 0);
    lab.profile('uplink', uplink('203.0.113.20'));
    const { status, stderr } = await lab.configure(['try']);
    assert.equal(status, 2);
    assert.match(stderr, /eth0 would lose 198\.51\.100\.50\/24/);
    assert.deepEqual(await lab.addresses('eth0', 4), [`${OFFICE.address}/24`]);
  });

  labTest('costs a boot in an initrd no copy of its profiles', async (lab) => {
    await lab.office();
    assert.equal((await lab.boot('ip=dhcp')).status, 0);
    assert.equal(lab.files.exists(APPLIED), false);
    const before = await network(lab);
    lab.profile('uplink', uplink('203.0.113.20', NEW));
    await assertUndone(lab, before);
  });
});
