// s390 channel devices. A directory stands in for the one that the kernel makes in sysfs for such a card.
import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, type Lab, labTest, OFFICE } from '../support/lab.ts';

const DEVICE = '/sys/class/net/eth0/device';
const BOOT = 'net.ifnames=0 rd.znet=qeth,0.0.0a10,0.0.0a11,0.0.0a12,buffer_count=128 ip=eth0:dhcp';

async function channelDevice(lab: Lab, busIdPrefix: string): Promise<void> {
  await lab.office();
  await lab.sh(`mount -t tmpfs tmpfs /sys/class/net; mkdir -p ${DEVICE}; cd ${DEVICE}; echo 64 >buffer_count
    for at in 0 1 2; do ln -s ../../css0/0.0.000$at/${busIdPrefix}$at cdev$at; done`);
}

describe('rd.znet=', CONCURRENT, () => {
  labTest('configures the card that has the subchannels, and sets its options', async (lab) => {
    await channelDevice(lab, '0.0.0a1');
    const { status, output } = await lab.boot(BOOT);
    assert.equal(status, 0);
    assert.doesNotMatch(output, /warning/);
    assert.deepEqual(await lab.addresses('eth0', 4), [`${OFFICE.address}/24`]);
    assert.equal((await lab.must(['cat', `${DEVICE}/buffer_count`])).trim(), '128');
  });

  labTest('leaves a card with other subchannels alone, and says why', async (lab) => {
    await channelDevice(lab, '0.0.0b2');
    const { status, output } = await lab.boot(`${BOOT} rd.net.timeout.carrier=1`);
    assert.equal(status, 1);
    assert.match(output, /subchannels 0\.0\.0a10,0\.0\.0a11,0\.0\.0a12/);
    assert.deepEqual(await lab.addresses('eth0', 4), []);
  });
});
