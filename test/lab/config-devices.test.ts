import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, type Lab, labTest, OFFICE, RUNNER, STATE, typescript } from '../support/lab.ts';
import { keyfile } from '../support/link-fixtures.ts';

const INITRD = '--configure-and-quit=initrd';
const PATIENT = '[device]\ncarrier-wait-timeout=200000\n';

const configureWith = (lab: Lab, text: string) => lab.files.write('/etc/NetworkManager/NetworkManager.conf', text);

function store(lab: Lab, id: string, name: string, host: number, connection = {}): void {
  const ipv4 = { method: 'manual', address1: `198.51.100.${host}/24` };
  lab.profile(
    id,
    keyfile({
      connection: { id, type: 'ethernet', 'interface-name': name, ...connection },
      ipv4,
      ipv6: { method: 'disabled' },
    }),
  );
}

/** Cards eth0 and up, each with a static profile. */
async function cards(lab: Lab, count: number): Promise<void> {
  await lab.lan('lan');
  for (let at = 0; at < count; at++) {
    await lab.nic(`eth${at}`, 'lan', `02:00:00:00:01:0${at}`);
    store(lab, `eth${at}`, `eth${at}`, 10 + at);
  }
}

/** The cards that have been brought up or given an address. */
async function touched(lab: Lab): Promise<string[]> {
  const links = await lab.json<{ ifname: string; flags: string[]; addr_info: unknown[] }>('address');
  return links
    .filter(({ ifname, flags, addr_info }) => ifname !== 'lo' && (flags.includes('UP') || addr_info.length > 0))
    .map(({ ifname }) => ifname);
}

async function startUdev(lab: Lab) {
  const udev = await lab.spawn(typescript('test/lab/config/udev.ts'));
  await udev.waitFor(/listening/);
  const record = async (name: string, ...properties: string[]) =>
    lab.files.write(
      `/run/udev/data/n${(await lab.link(name)).ifindex}`,
      properties.map((each) => `E:${each}\n`).join(''),
    );
  await record('lo');
  return { record, announce: () => udev.kill('SIGUSR2') };
}

describe('the runner honours', CONCURRENT, () => {
  labTest('unmanaged-devices, which [device] managed cannot undo', async (lab) => {
    await cards(lab, 4);
    configureWith(
      lab,
      `[keyfile]
unmanaged-devices=mac:02:00:00:00:01:00;interface-name:eth1*
[device-a]
match-device=eth0,eth3
managed=true
[device]
match-device=driver:veth
managed=false
`,
    );
    assert.equal((await lab.configure([INITRD])).status, 0);
    assert.deepEqual(await touched(lab), ['eth3']);

    const asked = await lab.boot('ip=eth1:dhcp');
    assert.equal(asked.status, 1);
    assert.match(asked.stderr, /eth1: is unmanaged: unmanaged-devices lists it \(.*NetworkManager.conf:2\)/);
  });

  labTest(
    "udev's properties, which [device] managed overrules, and a state file, which overrules that",
    async (lab) => {
      await cards(lab, 5);
      const { record } = await startUdev(lab);
      await record('eth0', 'NM_UNMANAGED=1');
      await record('eth1', 'ID_NET_MANAGED_BY=io.systemd.Network');
      await record('eth2', 'ID_NET_MANAGED_BY=org.freedesktop.NetworkManager');
      await record('eth3', 'NM_UNMANAGED=1');
      await record('eth4');
      lab.files.write(`${STATE}/devices/${(await lab.link('eth4')).ifindex}`, '[device]\nmanaged=false\n');
      configureWith(lab, '[device]\nmatch-device=eth3,eth4\nmanaged=1\n');
      assert.equal((await lab.configure([INITRD])).status, 0);
      assert.deepEqual(await touched(lab), ['eth2', 'eth3']);
    },
  );

  labTest("udev's turn, in which it renames a card", async (lab) => {
    await cards(lab, 1);
    store(lab, 'renamed', 'enp3s0', 20);
    configureWith(lab, PATIENT);
    const { record, announce } = await startUdev(lab);
    const runner = await lab.spawn([RUNNER, INITRD]);
    await runner.waitFor(/waiting for eth0: udev has not finished/);
    assert.deepEqual(await touched(lab), []);
    await lab.ip('link set eth0 name enp3s0');
    await record('enp3s0');
    announce();
    assert.equal((await runner.exited).status, 0);
    assert.deepEqual(await lab.addresses('enp3s0'), ['198.51.100.20/24']);
  });

  labTest('carrier-wait-timeout and ignore-carrier', async (lab) => {
    await cards(lab, 2);
    for (const name of ['eth0', 'eth1']) await lab.unplug(name);
    configureWith(lab, '[main]\nignore-carrier=eth0\n[device]\ncarrier-wait-timeout=0\n');
    const hasty = await lab.configure([INITRD]);
    assert.equal(hasty.status, 1);
    assert.deepEqual(hasty.stderr.match(/eth\d(?=: has no carrier after)/g)?.at(-1), 'eth1');
    assert.deepEqual([await lab.addresses('eth0'), await lab.addresses('eth1')], [['198.51.100.10/24'], []]);

    configureWith(lab, `[device-a]\nmatch-device=eth0\nignore-carrier=yes\n${PATIENT}`);
    const runner = await lab.spawn([RUNNER, INITRD]);
    await runner.waitFor(/waiting for eth1: has no carrier/);
    await lab.plug('eth1', 'lan');
    assert.equal((await runner.exited).status, 0);
    assert.deepEqual(await lab.addresses('eth1'), ['198.51.100.11/24']);
  });

  labTest('allowed-connections, which lets the kernel arguments beat a stored profile', async (lab) => {
    await lab.office();
    store(lab, 'stored', 'eth0', 20);
    configureWith(lab, '[device]\nallowed-connections=origin:nm-initrd-generator\n');
    assert.equal((await lab.boot('ip=eth0:dhcp')).status, 0);
    assert.deepEqual(await lab.addresses('eth0', 4), [`${OFFICE.address}/24`]);

    configureWith(lab, '[device]\nallowed-connections=except:origin:nm-initrd-generator\n');
    assert.equal((await lab.configure([INITRD])).status, 0);
    assert.deepEqual(await lab.addresses('eth0', 4), ['198.51.100.20/24']);
  });

  labTest(
    "a network root's profile, which allowed-connections can replace and keep-configuration cannot",
    async (lab) => {
      await lab.lan('lan');
      await lab.nic('eth0', 'lan');
      assert.equal((await lab.boot('ip=198.51.100.30:::24::eth0:none root=nfs:198.51.100.1:/root')).status, 0);
      store(lab, 'stored', 'eth0', 20);
      const profileAfterRun = async (): Promise<string> => {
        const planned = JSON.parse((await lab.configure(['plan', INITRD, '--json'])).stdout).devices[1].profile.id;
        assert.equal((await lab.configure([INITRD])).status, 0);
        assert.equal(JSON.parse((await lab.configure(['status', '--json'])).stdout).devices[0].profile.id, planned);
        return planned;
      };
      configureWith(lab, '[device]\nkeep-configuration=no\n');
      assert.equal(await profileAfterRun(), 'eth0');
      configureWith(lab, '[device]\nallowed-connections=id:stored\n');
      assert.equal(await profileAfterRun(), 'stored');
      assert.deepEqual(await lab.addresses('eth0'), ['198.51.100.30/24', '198.51.100.20/24']);
    },
  );

  labTest('no-auto-default, its state file and NetworkManager.state', async (lab) => {
    await lab.office();
    await lab.nic('eth1', 'lan');
    await lab.nic('eth2', 'lan', '02:00:00:00:01:0a');
    configureWith(lab, '[main]\nno-auto-default=eth1\n');
    lab.files.write('/var/lib/NetworkManager/no-auto-default.state', '02:00:00:00:01:0A\n');
    lab.files.write('/run/lab/off', '[main]\nNetworkingEnabled=false\n');
    assert.equal((await lab.configure(['--configure-and-quit=true', '--state-file=/run/lab/off'])).status, 1);
    assert.deepEqual(await touched(lab), []);
    assert.equal((await lab.configure(['--configure-and-quit=true'])).status, 0);
    assert.deepEqual(await touched(lab), ['eth0']);
  });

  labTest('a default MTU, where 0 also keeps that of a lease out', async (lab) => {
    await lab.office('--dhcp-option=option:mtu,1400');
    configureWith(lab, '[connection]\nethernet.mtu=0\n');
    await lab.boot('ip=eth0:dhcp');
    assert.equal((await lab.link('eth0')).mtu, 1500);
    configureWith(lab, '[connection]\nethernet.mtu=1450\n');
    await lab.boot('ip=eth0:dhcp');
    assert.equal((await lab.link('eth0')).mtu, 1450);
  });
});

labTest("the daemon leaves another program's card alone, unless keep-configuration is off", async (lab) => {
  await cards(lab, 2);
  for (const at of [0, 1]) await lab.ip(`link set eth${at} up`, `address add 203.0.113.${at + 1}/32 dev eth${at}`);
  configureWith(lab, '[device]\nmatch-device=eth1\nkeep-configuration=no\n');
  await lab.daemon();
  await eventually(async () => (await lab.addresses('eth1')).includes('198.51.100.11/24'));
  assert.deepEqual(await lab.addresses('eth0'), ['203.0.113.1/32']);
});

describe('a bridge whose second port udev finishes first', CONCURRENT, () => {
  const FIRST_MAC = '02:00:00:00:01:00';

  async function start(lab: Lab, first: string, seconds: number) {
    await lab.lan('lan');
    await lab.nic('eth0', 'lan', FIRST_MAC);
    await lab.nic('eth1', 'lan');
    const udev = await startUdev(lab);
    await udev.record('eth1');
    const cmdline = `bridge=br0:${first},eth1 ip=198.51.100.20:::24::br0:none rd.net.timeout.carrier=${seconds}`;
    return { udev, run: await lab.spawn([RUNNER, INITRD, `--cmdline=${cmdline}`]) };
  }

  for (const first of ['eth0', 'renamed0']) {
    labTest(`still takes the address of the first, ${first}`, async (lab) => {
      const { udev, run } = await start(lab, first, 120);
      await run.waitFor(/waiting for|ready/);
      if (first !== 'eth0') await lab.ip(`link set eth0 name ${first}`);
      await udev.record(first);
      await udev.announce();
      assert.equal((await run.exited).status, 0, run.output);
      assert.equal((await lab.link('br0')).address, FIRST_MAC);
    });
  }

  labTest('comes up in time even if udev hangs', async (lab) => {
    const { run } = await start(lab, 'eth0', 10);
    assert.equal((await run.exited).status, 0, run.output);
    assert.equal((await lab.link('eth1')).master, 'br0');
  });
});
