import assert from 'node:assert/strict';
import { labTest, PROFILES, PROJECT } from '../../support/lab.ts';
import { LIBNM_WARNINGS, serve, shows } from '../dbus/setup.ts';
import { hasAddresses } from './helpers.ts';

labTest(
  'a Python program adds, activates, reapplies, rolls back and deletes through libnm',
  async (lab) => {
    await serve(lab);
    const command = ['/usr/bin/python3', `${PROJECT}/test/lab/daemon/libnm-client.py`];
    const { status, stdout, stderr } = await lab.run(command, { env: LIBNM_WARNINGS });
    assert.deepEqual({ status, stderr }, { status: 0, stderr: '' });
    assert.deepEqual(JSON.parse(stdout), {
      verifies: true,
      file: `${PROFILES}/made.nmconnection`,
      activated: [['198.51.100.20'], '198.51.100.1', 'made'],
      reapplied: ['198.51.100.20', '198.51.100.21'],
      rollback: [0],
      deleted: [[], null],
      bound: ['198.51.100.22'],
    });
    await hasAddresses(lab, 'eth0');
    await shows(lab, '-g NAME connection', 'lo');
  },
  { packages: ['network-manager', 'python3', 'python3-gi', 'gir1.2-nm-1.0'] },
);
