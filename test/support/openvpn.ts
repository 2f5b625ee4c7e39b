// A real OpenVPN server behind the office's router, and what Debian's plug-in needs to reach it.
import { makeCertificates, PASSWORD, PKI } from './authenticator.ts';
import { type Lab, type Process, SCRATCH } from './lab.ts';

export const WITH_OPENVPN = { packages: ['network-manager', 'network-manager-openvpn', 'openvpn', 'openssl'] };

/** The server's public address is not on the office's LAN. The server pushes routes to the other two. */
export const VPN = { server: '203.0.113.10', intranet: '198.19.0.1', intranet6: '2001:db8:9::1' } as const;

export const CLIENT_FILE = '/run/work.ovpn';

const SERVER_FILE = `dev tun
local ${VPN.server}
topology subnet
server 198.18.0.0 255.255.255.0
server-ipv6 2001:db8:8::/64
ca ${PKI}/campus.pem
cert ${PKI}/radius.example.org.pem
key ${PKI}/radius.example.org.key
dh none
verb 3
tmp-dir ${SCRATCH}
tun-mtu 1400
explicit-exit-notify 1
script-security 2
auth-user-pass-verify ${SCRATCH}/check-password via-file
push "route 198.19.0.0 255.255.0.0"
push "route-ipv6 2001:db8:9::/64"
push "dhcp-option DNS 198.18.0.1"
push "dhcp-option DOMAIN corp.example"
`;

/** Makes the certificates, the client's file and what the plug-in's package would set up. Call it before the bus starts. */
export async function prepareOpenVpn(lab: Lab): Promise<void> {
  lab.files.write(`${SCRATCH}/check-password`, `#!/bin/sh\n[ "$(sed -n 2p "$1")" = '${PASSWORD}' ]\n`, 0o755);
  lab.files.write(
    CLIENT_FILE,
    `client\ndev tun\nremote ${VPN.server}\nauth-user-pass\ntun-mtu 1400\nca ${PKI}/campus.pem\n` +
      `cert ${PKI}/node7.pem\nkey ${PKI}/node7.key\n`,
  );
  await lab.sh(`echo nm-openvpn:x:0:0::/var/lib/openvpn/chroot:/bin/false >>/etc/passwd
    echo nm-openvpn:x:0: >>/etc/group`);
  await Promise.all([
    makeCertificates(lab),
    lab.netIp(
      ...[`${VPN.server}/32`, `${VPN.intranet}/32`, `${VPN.intranet6}/128`].map((a) => `address add ${a} dev lo`),
    ),
  ]);
}

/** Starts the server. Its `output` is its log. */
export async function openVpnServer(lab: Lab, ...lines: string[]): Promise<Process> {
  lab.files.write(`${SCRATCH}/server.conf`, `${SERVER_FILE}${lines.join('\n')}\n`);
  const server = await lab.spawn(['openvpn', '--config', `${SCRATCH}/server.conf`], { side: 'net' });
  await server.waitFor(/Initialization Sequence Completed/);
  return server;
}
