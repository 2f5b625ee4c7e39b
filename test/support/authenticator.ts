// A switch port that demands 802.1X, on real hostapd with its own EAP server.
import type { Lab, Process } from './lab.ts';

export const DOT1X = { packages: ['hostapd', 'wpasupplicant', 'openssl'] };
export const PKI = '/etc/pki-lab';
export const PASSWORD = 'correct horse';

/** The authorities `campus` and `stranger`, and from the first the certificates `radius.example.org` and `node7`. */
export async function makeCertificates(lab: Lab, bits = 256): Promise<void> {
  const newKey = `openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-${bits} -sha${bits} -nodes -days 90`;
  await lab.sh(`mkdir -p ${PKI}; cd ${PKI}
    for name in campus stranger; do ${newKey} -subj /CN=$name -keyout $name.key -out $name.pem; done
    for name in radius.example.org node7; do
      ${newKey} -subj /CN=$name -CA campus.pem -CAkey campus.key -addext basicConstraints=CA:FALSE \
        -addext subjectAltName=DNS:$name -keyout $name.key -out $name.pem
    done`);
}

/** Signs the key of `name` anew, for the time between two dates such as `20200101000000Z`. */
export async function redate(lab: Lab, name: string, from: string, until: string): Promise<void> {
  lab.files.write(
    `${PKI}/ca.conf`,
    '[ca]\ndefault_ca=c\n[c]\ndatabase=index\nnew_certs_dir=.\nrand_serial=yes\ndefault_md=sha256\npolicy=p\n[p]\nCN=supplied\n',
  );
  await lab.sh(`cd ${PKI}; : >index; openssl req -new -key ${name}.key -subj /CN=${name} -out request
    openssl ca -batch -notext -config ca.conf -cert campus.pem -keyfile campus.key -in request \
      -startdate ${from} -enddate ${until} -out ${name}.pem`);
}

export interface AuthenticatorOptions {
  /** In place of the usual lines of hostapd's `eap_user_file`. */
  readonly users?: string;
  /** The switch's end of the cable, where that is not `to-NIC`. */
  readonly port?: string;
  /** More lines for hostapd.conf. */
  readonly lines?: readonly string[];
}

/** hostapd only decides. A program that follows its log opens and closes the port, as a switch would. */
const GATE = `stdbuf -oL hostapd "$1" | while read -r line; do
  case $line in
    *CTRL-EVENT-EAP-SUCCESS\\ *) ip link set "$2" master "$3" ;;
    *CTRL-EVENT-EAP-FAILURE\\ *) ip link set "$2" nomaster ;;
  esac
  printf '%s\\n' "$line"
done`;

/** The NIC's port on the switch `lan` forwards nothing until the user node7 has logged in. */
export async function guard(
  lab: Lab,
  nic = 'eth0',
  { users, port = `to-${nic}`, lines = [] }: AuthenticatorOptions = {},
): Promise<Process> {
  if (!lab.files.exists(PKI)) await makeCertificates(lab);
  const usual = `"node7" MSCHAPV2,GTC,TTLS-PAP,TTLS-MSCHAPV2 "${PASSWORD}" [2]\n* PEAP,TTLS,TLS\n`;
  lab.files.write(`${PKI}/${port}.users`, users ?? usual);
  const configuration = [
    ...[`interface=${port}`, 'driver=wired', 'ieee8021x=1', 'eap_server=1', 'use_pae_group_addr=1'],
    ...[`eap_user_file=${PKI}/${port}.users`, `ca_cert=${PKI}/campus.pem`],
    ...[`server_cert=${PKI}/radius.example.org.pem`, `private_key=${PKI}/radius.example.org.key`, ...lines],
  ];
  lab.files.write(`${PKI}/${port}.conf`, `${configuration.join('\n')}\n`);
  await lab.netIp(`link set ${port} nomaster`);
  const hostapd = await lab.spawn(['sh', '-c', GATE, 'gate', `${PKI}/${port}.conf`, port, 'lan'], { side: 'net' });
  await hostapd.waitFor(/AP-ENABLED/);
  return hostapd;
}

export const logIns = (hostapd: Process): number => hostapd.output.match(/CTRL-EVENT-EAP-SUCCESS /g)?.length ?? 0;

export const PEAP = ['eap=peap;', 'identity=node7', 'phase2-auth=mschapv2', `ca-cert=${PKI}/campus.pem`];
export const TLS = [
  ...['eap=tls;', 'identity=node7', `ca-cert=${PKI}/campus.pem`],
  ...[`client-cert=${PKI}/node7.pem`, `private-key=${PKI}/node7.key`],
];

/** A DHCP profile for eth0 with these lines under `[802-1x]`. */
export const securedProfile = (...lines: string[]): string =>
  `[connection]\nid=secured\ntype=ethernet\ninterface-name=eth0\n[ipv4]\nmethod=auto\n[ipv6]\nmethod=disabled\n[802-1x]\n${lines.join('\n')}\n`;
