import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, type Lab, labTest, OFFICE } from '../support/lab.ts';
import { keyfile } from '../support/link-fixtures.ts';

const INITRD = '--configure-and-quit=initrd';
const NO_IP6 = { ipv6: { method: 'disabled' } };

const store = (lab: Lab, id: string, name: string | undefined, { connection = {}, ...rest }: Record<string, object>) =>
  lab.profile(
    id,
    keyfile({ connection: { id, type: 'ethernet', ...(name && { 'interface-name': name }), ...connection }, ...rest }),
  );

const manual = (address1: string, more = {}) => ({ ipv4: { method: 'manual', address1, ...more }, ...NO_IP6 });

async function ask(lab: Lab, ...args: string[]) {
  const { stdout, stderr } = await lab.configure([...args, '--json']);
  assert.equal(stderr, '');
  return JSON.parse(stdout);
}

/** What `ip` shows, less what came from the network, by interface index and in the words of a plan's changes. */
async function observe(lab: Lab) {
  const links = await lab.json<Record<string, never>>('address');
  const routes = [...(await lab.routes(4, 'table all')), ...(await lab.routes(6, 'table all'))];
  const rules = await lab.json('rule');
  const tables = { main: 254, local: 255 };
  const devices = links
    .filter(({ ifname }) => ifname !== 'lo')
    .map(({ ifindex, ifname, mtu, master, flags, addr_info }) => {
      const learnt = addr_info.filter(({ dynamic, scope }) => dynamic || scope === 'link').map(({ local }) => local);
      const own = routes
        .filter(({ dev, table, dst }) => dev === ifname && table !== 'local' && dst !== 'fe80::/64')
        .filter(({ protocol, prefsrc }) => protocol !== 'dhcp' && !learnt.includes(prefsrc))
        .map(({ dst, gateway = null, metric = 0, table = 'main' }) => {
          const whole =
            dst === 'default' ? (gateway.includes(':') ? '::/0' : '0.0.0.0/0') : dst.includes('/') ? dst : `${dst}/32`;
          return `route ${whole} ${gateway} ${metric} ${tables[table] ?? table}`;
        });
      const addresses = addr_info
        .filter(({ local }) => !learnt.includes(local))
        .map(({ local, prefixlen }) => `address ${local}/${prefixlen}`);
      return { index: ifindex, name: ifname, mtu, master, up: flags.includes('UP'), items: [...addresses, ...own] };
    });
  return { devices, rules: rules.map(({ priority }) => priority) };
}

type Observed = Awaited<ReturnType<typeof observe>>;

function observedChanges(before: Observed, after: Observed): string[] {
  const only = <T>(these: T[], those: T[] = []) => these.filter((item) => !those.includes(item));
  const ofDevices = after.devices.flatMap(({ index, name, mtu, master, up, items }) => {
    const old = before.devices.find((device) => device.index === index);
    return [
      old ? old.name !== name && `rename ${old.name}` : 'create',
      old && old.mtu !== mtu && `set-mtu ${mtu}`,
      old?.master && old.master !== master && `detach ${old.master}`,
      master && old?.master !== master && `attach ${master}`,
      up && !old?.up && 'set-up',
      ...only(items, old?.items).map((item) => `add-${item}`),
      ...only(old?.items ?? [], items).map((item) => `remove-${item}`),
    ].flatMap((change) => (change ? `${name}: ${change}` : []));
  });
  const ofRules = [
    ...only(after.rules, before.rules).map((at) => `add-rule ${at}`),
    ...only(before.rules, after.rules).map((at) => `remove-rule ${at}`),
  ];
  return [...ofDevices, ...ofRules].sort();
}

const plannedChanges = (plan): string[] =>
  plan.devices
    .flatMap(({ name, changes }) =>
      changes.map(({ action, from, to, controller, address, route, priority }) => {
        if (priority !== undefined) return `${action} ${priority}`;
        const detail = route
          ? `${route.destination} ${route.gateway} ${route.metric} ${route.table}`
          : (to ?? from ?? controller ?? address);
        return `${name}: ${action} ${detail ?? ''}`.trimEnd();
      }),
    )
    .sort();

const profilesOf = ({ devices }) =>
  Object.fromEntries(devices.flatMap(({ name, profile }) => (profile ? [[name, profile.uuid]] : [])));

/** Plans, runs, and holds the plan to what the run did. Afterwards there is nothing left to change. */
async function planAndRun(lab: Lab, ...args: string[]) {
  const [before, state] = [
    await observe(lab),
    await lab.sh('find /run/NetworkManager /etc -type f -exec md5sum {} + || true'),
  ];
  const plan = await ask(lab, 'plan', ...args);
  assert.deepEqual(await observe(lab), before);
  assert.equal(await lab.sh('find /run/NetworkManager /etc -type f -exec md5sum {} + || true'), state);

  assert.equal((await lab.configure([...args, '--wait=all'])).status, 0);
  assert.deepEqual(plannedChanges(plan), observedChanges(before, await observe(lab)));
  assert.deepEqual(profilesOf(plan), profilesOf(await ask(lab, 'status')));
  assert.deepEqual(plannedChanges(await ask(lab, 'plan', ...args)), []);
  return plan;
}

describe('a plan agrees with the run that follows', CONCURRENT, () => {
  labTest('for stored profiles, and again after an edit', async (lab) => {
    await lab.lan('lan', '198.51.100.1/24');
    await lab.nic('eth0', 'lan');
    await lab.ip('address add 198.18.0.9/32 dev eth0');
    lab.files.write('/etc/NetworkManager/conf.d/a.conf', '[connection]\nethernet.mtu=1400\n');
    const routing = {
      route1: '203.0.113.0/24,198.51.100.2',
      route1_options: 'table=42',
      'routing-rule1': 'priority 500 from 198.51.100.20/32 table 42',
    };
    store(lab, 'low', 'eth0', manual('198.51.100.30/24'));
    store(lab, 'high', 'eth0', {
      connection: { 'autoconnect-priority': 5 },
      ...manual('198.51.100.20/24,198.51.100.1', routing),
      ipv6: { method: 'manual', address1: '2001:db8:1::20/64,fe80::1' },
    });
    const first = await planAndRun(lab, INITRD);
    assert.deepEqual(
      first.unused.map(({ reason }) => reason),
      ["eth0 gets 'high', whose priority 5 is above 0"],
    );
    assert.ok(plannedChanges(first).includes('eth0: add-route 0.0.0.0/0 198.51.100.1 100 254'));

    store(lab, 'high', 'eth0', {
      connection: { 'autoconnect-priority': 5 },
      ...manual('198.18.4.2/24,198.18.5.1'),
      ipv6: { method: 'manual', address1: '2001:db8:2::20/64' },
    });
    assert.ok(plannedChanges(await planAndRun(lab, INITRD)).includes('eth0: remove-address 198.51.100.20/24'));
  });

  labTest('for kernel arguments with a rename, a bridge and DHCP', async (lab) => {
    await lab.office();
    await lab.nic('eth1', 'lan', '02:00:00:00:01:02');
    await lab.nic('eth2', 'lan');
    const cmdline =
      'ifname=boot0:02:00:00:00:01:02 bridge=br0:eth0 ip=br0:dhcp ip=203.0.113.2::203.0.113.1:24::boot0:none:1400 bootdev=boot0';
    const plan = await planAndRun(lab, INITRD, `--cmdline=${cmdline}`);
    assert.deepEqual(Object.keys(profilesOf(plan)), ['eth0', 'boot0', 'br0']);
    assert.deepEqual(await lab.addresses('br0', 4), [`${OFFICE.address}/24`]);
  });

  labTest('for links that stand on other new links', async (lab) => {
    await lab.lan('lan');
    await lab.nic('eth0', 'lan');
    store(lab, 'port', 'eth0', { connection: { master: 'br0', 'slave-type': 'bridge' } });
    store(lab, 'bridge', 'br0', {
      connection: { type: 'bridge' },
      bridge: { stp: false },
      ...manual('198.51.100.2/24'),
    });
    store(lab, 'upper', 'mv0', {
      connection: { type: 'macvlan' },
      macvlan: { parent: 'br0', mode: 2 },
      ...manual('203.0.113.2/24'),
    });
    store(lab, 'elsewhere', 'eth7', manual('198.18.0.2/24'));
    const plan = await planAndRun(lab, INITRD);
    assert.deepEqual(
      plan.unused.map(({ reason }) => reason),
      ['this machine has no eth7'],
    );
  });

  labTest("for a server's automatic profiles", async (lab) => {
    await lab.office();
    for (const name of ['eth1', 'eth2']) await lab.nic(name, 'lan');
    lab.files.write(
      '/etc/NetworkManager/conf.d/a.conf',
      '[main]\nno-auto-default=eth1\n[keyfile]\nunmanaged-devices=eth2\n',
    );
    assert.deepEqual(Object.keys(profilesOf(await planAndRun(lab, '--configure-and-quit=true'))), ['eth0']);
  });
});

labTest('check, plan and status work for an ordinary user, with relative paths', async (lab) => {
  await lab.office();
  const asUser = (...args: string[]) => lab.configure(args, { unprivileged: true, cwd: '/etc' });
  assert.equal((await asUser('status')).status, 1);
  const plan = await asUser('plan', INITRD, '--cmdline=ip=eth0:dhcp');
  assert.equal(plan.status, 0);
  assert.match(plan.stdout, /needs +eth0: carrier \(10 s\), then DHCP \(90 s\)/);

  lab.files.write('/etc/draft', keyfile({ connection: { id: 'a', type: 'ethernet', 'interface-name': 'eht0' } }));
  const check = await asUser('check', 'draft');
  assert.equal(check.status, 2);
  assert.match(check.stdout, /^error: draft:4: .*did you mean eth0\?$/m);

  await lab.boot('ip=eth0:dhcp');
  const status = await asUser('status');
  assert.equal(status.status, 0);
  assert.match(status.stdout, /address +198.51.100.50\/24 \(dhcp\)\n.* +lease +from 198.51.100.1, ends in \d+ min/s);
});
