import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, eventually, labTest, OFFICE } from '../support/lab.ts';
import { fixed, wired } from './daemon/helpers.ts';

const STATIC = '198.51.100.20/24';
const STATIC6 = '2001:db8:1::20/64';
const serve = (lab, ...args) => lab.configure(['--configure-and-quit=true', ...args]);

async function comesUp(lab, address) {
  await eventually(async () => (await lab.addresses('eth0')).includes(address));
  await eventually(async () => (await lab.configure(['status'])).status === 0);
}

describe('a server that is up before its network', CONCURRENT, () => {
  labTest('reports the failure, and takes its static address once there is carrier', async (lab) => {
    await lab.lan('lan');
    await lab.nic('eth0');
    lab.profile('uplink', wired('uplink', 'eth0', fixed(STATIC)));
    const { status, output } = await serve(lab, '--timeout=0.3');
    assert.equal(status, 1);
    assert.match(output, /still trying/);
    await lab.plug('eth0', 'lan');
    await comesUp(lab, STATIC);
  });

  labTest('configures a card that appears after the run', async (lab) => {
    await lab.lan('lan');
    await lab.nic('eth1', 'lan');
    lab.profile('other', wired('other', 'eth1', fixed('203.0.113.20/24')));
    lab.profile('uplink', wired('uplink', 'eth0', fixed(STATIC)));
    assert.equal((await serve(lab)).status, 0);
    await lab.nic('eth0', 'lan');
    await comesUp(lab, STATIC);
  });

  labTest('gives its only card an automatic profile, however late it appears', async (lab) => {
    assert.equal((await serve(lab)).status, 0);
    await lab.office();
    await comesUp(lab, `${OFFICE.address}/24`);
  });

  labTest('gets its lease although static IPv6 made it ready', async (lab) => {
    await lab.lan('lan', '198.51.100.1/24');
    await lab.nic('eth0', 'lan');
    lab.profile('uplink', wired('uplink', 'eth0').replace('method=disabled', fixed(STATIC6)));
    assert.equal((await serve(lab)).status, 0);
    await lab.dnsmasq('lan', '--dhcp-range=198.51.100.50,198.51.100.50,1h');
    await comesUp(lab, '198.51.100.50/24');
  });

  for (const [address, profile] of [
    [STATIC, wired('uplink', 'eth0', fixed(STATIC))],
    [STATIC6, `${wired('uplink', 'eth0', 'method=disabled').replace(/method=disabled\n$/, fixed(STATIC6))}`],
  ]) {
    labTest(`takes ${address} once the host that had it has gone`, async (lab) => {
      await lab.lan('lan', address);
      await lab.nic('eth0', 'lan');
      lab.profile('uplink', profile);
      const { status, output } = await serve(lab);
      assert.equal(status, 1);
      assert.match(output, /is a duplicate/);
      await lab.netIp(`address del ${address} dev lan`);
      await comesUp(lab, address);
    });
  }
});
