import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, IS_ROOT, type Lab, labTest, type Outcome, PROJECT, SCRATCH, STATE } from '../support/lab.ts';

const CHECKOUT = `${SCRATCH}/checkout`;

/** The lab stands for a user's machine: no root, and no `ip`. */
async function demo(lab: Lab, ...args: string[]): Promise<Outcome> {
  await lab.sh(`mkdir ${CHECKOUT}; mount --rbind '${PROJECT}' ${CHECKOUT}; rm -f /usr/bin/ip /usr/sbin/ip`);
  const command = ['npm', 'run', '--silent', '--ignore-scripts', 'demo', '--', ...args];
  const env = { HOME: '/nonexistent', TSX_DISABLE_CACHE: '1', npm_config_update_notifier: 'false' };
  const outcome = await lab.run(command, { cwd: CHECKOUT, unprivileged: IS_ROOT, env });
  assert.deepEqual(
    lab.files.list('/sys/class/net').filter((name) => /^(eth0|router)$/.test(name)),
    [],
  );
  assert.equal(lab.files.exists(STATE), false);
  return outcome;
}

describe('npm run demo', CONCURRENT, () => {
  const options = { writableUsr: true };

  labTest(
    'takes a lease, and shows the profile, address, routes and state',
    async (lab) => {
      const { status, output } = await demo(lab);
      assert.equal(status, 0, output);
      assert.match(output, /^== .*default_connection\.nmconnection\n(.*\n){2}\[connection\]$/m);
      assert.match(output, /^address 198\.51\.100\.50\/24 dev eth0 valid for \d+ s$/m);
      assert.match(output, /^route default via 198\.51\.100\.1 dev eth0 proto dhcp metric 100$/m);
      assert.match(output, /^dhcp4\.ip_address=198\.51\.100\.50$/m);
    },
    options,
  );

  labTest(
    'tries other arguments, and passes the exit status on',
    async (lab) => {
      const { status, output } = await demo(
        lab,
        'ip=198.51.100.20:::24::eth0:none',
        'ip=eth7:dhcp',
        'rd.net.timeout.carrier=3',
      );
      assert.equal(status, 1, output);
      assert.match(output, /^address 198\.51\.100\.20\/24 dev eth0$/m);
      assert.match(output, /^exit 1 after/m);
    },
    options,
  );
});
