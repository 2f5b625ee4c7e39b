import assert from 'node:assert/strict';
import { describe } from 'node:test';
import { CONCURRENT, DAEMON, labTest } from '../../support/lab.ts';
import { listenAt, uplink } from './helpers.ts';

const WITH_SOCAT = { packages: ['socat'] };
const NOTIFY = { env: { NOTIFY_SOCKET: '/run/systemd/notify' } };
const ASK_BUS = 'dbus-send --system --print-reply --dest=org.freedesktop.DBus / org.freedesktop.DBus.NameHasOwner';

describe('READY=1', CONCURRENT, () => {
  labTest(
    'waits until a slow bus has granted the name',
    async (lab) => {
      await uplink(lab);
      const bus = await lab.systemBus();
      const systemd = await listenAt(lab, NOTIFY.env.NOTIFY_SOCKET);
      bus.kill('SIGSTOP');
      const daemon = await lab.spawn([DAEMON, '-n'], NOTIFY);
      await daemon.waitFor(/is active/);
      assert.doesNotMatch(systemd.output, /READY=1/);
      bus.kill('SIGCONT');
      await systemd.waitFor(/READY=1/);
      daemon.kill('SIGSTOP');
      assert.match(await lab.sh(`${ASK_BUS} string:org.freedesktop.NetworkManager`), /boolean true/);
    },
    WITH_SOCAT,
  );

  labTest(
    'comes although the bus never answers',
    async (lab) => {
      await uplink(lab);
      (await lab.systemBus()).kill('SIGSTOP');
      const systemd = await listenAt(lab, NOTIFY.env.NOTIFY_SOCKET);
      const daemon = await lab.spawn([DAEMON, '-n'], NOTIFY);
      await systemd.waitFor(/READY=1/);
      assert.doesNotMatch(daemon.output, /serving/);
    },
    WITH_SOCAT,
  );
});
