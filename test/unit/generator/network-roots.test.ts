import assert from 'node:assert/strict';
import { test } from 'node:test';
import { generated } from '../../support/generated.ts';

const SERVER = '198.51.100.9';

test('every kind of network root is seen as one, with its server where it has a TCP port', () => {
  for (const [cmdline, server] of [
    [`nbdroot=${SERVER},root,nbd0`, `${SERVER} 10809`],
    [`nbdroot=${SERVER},2000`, `${SERVER} 2000`],
    [`nbdroot=${SERVER}:2000/root`, `${SERVER} 2000`],
    ['nbdroot=[2001:db8::9]:/root', '2001:db8::9 10809'],
    [`iscsi_target_ip=${SERVER} iscsi_target_port=860`, `${SERVER} 860`],
    [`iscsiroot=user:secret@${SERVER}::::iqn.2026-01.org.example:disk`, `${SERVER} 3260`],
    [`nvmf.discover=tcp,${SERVER}`, `${SERVER} 4420`],
    [`root=cifs://${SERVER}/share`, `${SERVER} 445`],
    [`root=squash:http://${SERVER}/root.squashfs`, `${SERVER} 80`],
    [`root=https://${SERVER}/root.img`, `${SERVER} 443`],
    ...[
      `rd.nvmf.discover=rdma,${SERVER}`,
      'nbdroot=dhcp',
      'nbddev=/dev/nbd0 root=LABEL=root',
      'root=block:/dev/nbd0p1',
      'root=/dev/etherd/e0.1',
      'root=/dev/cifs',
      `cifsroot=//${SERVER}/share`,
      `root=/dev/disk/by-path/ip-${SERVER}:3260-iscsi-iqn.2026-01.org.example:disk-lun-0`,
      'netroot=nbft',
      'ifname=nbft0:02:00:5e:10:00:01',
      'ifname=ibft0:02:00:5e:10:00:01',
      'iscsi_auto',
      'iscsi_firmware',
      'fcoe=eth0:nodcb',
      'netboot=nfs',
      `httpfs=http://${SERVER}/root.squashfs`,
      'rd.net.root=1',
    ].map((cmdline) => [cmdline]),
  ]) {
    const { hints, diagnostics } = generated(`ip=dhcp ${cmdline}`);
    const servers = hints.rootServers.map(({ host, port }) => `${host} ${port}`);
    assert.deepEqual([hints.networkRoot, servers, diagnostics], [true, server ? [server] : [], []], cmdline);
  }
});

test('a local root is not taken for a network root', () => {
  for (const cmdline of [
    'root=/dev/disk/by-path/pci-0000:00:1f.2-ata-1',
    'root=live:LABEL=image',
    'rd.nvmf.discover=fc,auto',
    'fcoe=eth0:nodcb rd.fcoe=0',
    'netroot=',
    'rd.net.root=0',
    'ifname=lan0:02:00:5e:10:00:01',
  ]) {
    assert.equal(generated(`ip=dhcp ${cmdline}`).hints.networkRoot, false, cmdline);
  }
});
