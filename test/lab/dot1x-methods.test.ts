import assert from 'node:assert/strict';
import { describe } from 'node:test';
import {
  type AuthenticatorOptions,
  DOT1X,
  guard,
  makeCertificates,
  PASSWORD,
  PEAP,
  PKI,
  redate,
  securedProfile,
  TLS,
} from '../support/authenticator.ts';
import { CONCURRENT, type Lab, labTest, OFFICE } from '../support/lab.ts';

interface Case extends AuthenticatorOptions {
  readonly keys: readonly string[] | ((lab: Lab) => Promise<string[]>);
  readonly packages?: readonly string[];
  readonly prepare?: (lab: Lab) => Promise<unknown>;
}

async function attempt(lab: Lab, { keys, prepare, ...options }: Case) {
  await lab.office();
  await makeCertificates(lab);
  await prepare?.(lab);
  await guard(lab, 'eth0', options);
  lab.profile('secured', securedProfile(...(typeof keys === 'function' ? await keys(lab) : keys)));
  return lab.boot('rd.net.acd=0', '--log-level=debug');
}

const hex = (text: string): string => Buffer.from(text).toString('hex');
const ODD_TEXT = 'pä"ss\'#$(x) \\ ;wort';
const encryptKey = (lab: Lab) =>
  lab.sh(`cd ${PKI}; openssl pkey -in node7.key -aes128 -passout pass:sesame -out k; mv k node7.key`);

const blobOf = async (lab: Lab, command: string) =>
  `data:;base64,${await lab.sh(`cd ${PKI}; ${command} | base64 -w0`)}`;
const MD5 = ['eap=md5;', 'identity=node7', `password=${PASSWORD}`];
const fromTheFuture = (lab: Lab) => redate(lab, 'radius.example.org', '20900101000000Z', '20910101000000Z');

const ON_TOKEN = {
  packages: ['softhsm2', 'libengine-pkcs11-openssl', 'p11-kit-modules'],
  prepare: (lab: Lab) =>
    lab.sh(`mkdir -p /etc/softhsm /var/lib/tokens; echo 'directories.tokendir = /var/lib/tokens' >/etc/softhsm/softhsm2.conf
      softhsm2-util --init-token --free --label lab --pin sesame --so-pin unused
      softhsm2-util --import ${PKI}/node7.key --token lab --label node7 --id 01 --pin sesame`),
};
const TOKEN_KEY = 'private-key=pkcs11:token=lab;object=node7;type=private';

const ACCEPTED: Record<string, Case> = {
  'TLS with an encrypted key': { keys: [...TLS, 'private-key-password=sesame'], prepare: encryptKey },
  'TLS with a PKCS#12 file': {
    prepare: (lab) =>
      lab.sh(`cd ${PKI}; openssl pkcs12 -export -in node7.pem -inkey node7.key -passout pass:sesame -out node7.p12`),
    keys: [
      ...TLS.slice(0, 3),
      ...[`client-cert=${PKI}/node7.p12`, `private-key=file://${PKI}/node7.p12`, 'private-key-password=sesame'],
    ],
  },
  'TLS with blobs': {
    keys: async (lab) => {
      const blob = (command: string) => blobOf(lab, command);
      return [
        ...['eap=tls;', 'identity=node7', 'domain-match=radius.example.org'],
        `ca-cert=${await blob('openssl x509 -in campus.pem -outform der')}`,
        `client-cert=${await blob('openssl x509 -in node7.pem -outform der')}`,
        `private-key=${await blob('cat node7.key')}`,
      ];
    },
  },
  'PEAP with odd characters in the password': {
    keys: [...PEAP, `password=${ODD_TEXT.replace('\\', '\\\\')}`, 'domain-suffix-match=example.net;example.org'],
    users: `"node7" MSCHAPV2 ${hex(ODD_TEXT)} [2]\n* PEAP\n`,
  },
  "TTLS with the system's authorities": {
    prepare: (lab) => lab.sh(`mkdir -p /etc/ssl/certs; cp ${PKI}/campus.pem /etc/ssl/certs/ca-certificates.crt`),
    keys: [
      ...['eap=ttls;', 'identity=node7', 'anonymous-identity=nobody', 'phase2-auth=pap', `password=${PASSWORD}`],
      ...['system-ca-certs=true', 'altsubject-matches=DNS:radius.example.org;'],
    ],
  },
  'TLS with a key on a PKCS#11 token': {
    ...ON_TOKEN,
    keys: [...TLS.slice(0, 4), TOKEN_KEY, 'private-key-password=sesame'],
  },
  'TLS with the key and both certificates on a PKCS#11 token': {
    packages: [...ON_TOKEN.packages, 'opensc'],
    prepare: async (lab) => {
      await ON_TOKEN.prepare(lab);
      await lab.sh(`cd ${PKI}; id=0; for name in node7 campus; do openssl x509 -in $name.pem -outform der -out der
        pkcs11-tool --module /usr/lib/softhsm/libsofthsm2.so -p sesame -w der -y cert -a $name -d 0$((id += 1)); done`);
    },
    keys: [
      ...[...TLS.slice(0, 2), TOKEN_KEY, 'private-key-password=sesame'],
      ...['client-cert=pkcs11:token=lab;object=node7;type=cert', 'ca-cert=pkcs11:token=lab;object=campus;type=cert'],
    ],
  },
  'TLS with a PKCS#12 blob and a directory of authorities': {
    prepare: (lab) => lab.sh(`cd ${PKI}; mkdir trusted; cp campus.pem trusted; openssl rehash trusted`),
    keys: async (lab) => [
      ...[...TLS.slice(0, 2), `ca-path=${PKI}/trusted`, 'subject-match=CN=radius', 'private-key-password=sesame'],
      `private-key=${await blobOf(lab, 'openssl pkcs12 -export -in node7.pem -inkey node7.key -passout pass:sesame')}`,
    ],
  },
  'TTLS with TLS inside': {
    keys: ['eap=ttls;', ...TLS.slice(1, 3), 'phase2-autheap=tls', ...TLS.slice(2).map((line) => `phase2-${line}`)],
    users: '"node7" TLS [2]\n* TTLS\n',
  },
  'PEAP with GTC, whatever the clock says': {
    prepare: fromTheFuture,
    keys: [...PEAP.with(2, 'phase2-auth=gtc'), `password=${PASSWORD}`, 'phase1-auth-flags=8'],
  },
  PWD: { keys: ['eap=pwd;', 'identity=node7', `password=${PASSWORD}`], users: `"node7" PWD "${PASSWORD}"\n` },
  'MD5 with a raw password': {
    keys: ['eap=md5;', 'identity=node7', 'password-raw=255;0;1;'],
    users: '"node7" MD5 ff0001\n',
  },
  FAST: {
    prepare: (lab) =>
      lab.sh(`cd ${PKI}; openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=radius -CA campus.pem -CAkey campus.key \
        -keyout radius.example.org.key -out radius.example.org.pem`),
    keys: ['eap=fast;', ...PEAP.slice(1), `password=${PASSWORD}`, 'phase1-fast-provisioning=2'],
    users: `"node7" MSCHAPV2 "${PASSWORD}" [2]\n* FAST\n`,
    lines: [`pac_opaque_encr_key=${'01'.repeat(16)}`, `eap_fast_a_id=${'02'.repeat(16)}`, 'eap_fast_a_id_info=lab'],
  },
};

const REFUSED: Record<string, Case & { readonly says: RegExp }> = {
  'a wrong password': { keys: [...PEAP, 'password=mistaken'], says: /credentials were rejected \(EAP-PEAP\)/ },
  'a server of another authority': {
    keys: [...PEAP.slice(0, 3), `ca-cert=${PKI}/stranger.pem`, `password=${PASSWORD}`],
    says: /server's certificate .* was refused: it is not signed by an authority that the profile trusts/,
  },
  'a server of another domain': {
    keys: [...TLS, 'domain-suffix-match=example.net'],
    says: /certificate \(\/CN=radius.example.org\) was refused: it does not match 802-1x.domain-suffix-match/,
  },
  ...Object.fromEntries(
    ['domain-match=example.org', 'altsubject-matches=DNS:other.example.org;', 'subject-match=CN=other'].map((line) => [
      `a server that does not fit ${line}`,
      { keys: [...TLS, line], says: new RegExp(`was refused: it does not match 802-1x.${line.split('=')[0]}`) },
    ]),
  ),
  'a server that is not in the directory of authorities': {
    prepare: (lab) => lab.sh(`cd ${PKI}; mkdir trusted; cp stranger.pem trusted; openssl rehash trusted`),
    keys: TLS.with(2, `ca-path=${PKI}/trusted`),
    says: /was refused: it is not signed by an authority that the profile trusts/,
  },
  'a clock that is years ahead': {
    prepare: (lab) => redate(lab, 'radius.example.org', '20100101000000Z', '20110101000000Z'),
    keys: TLS,
    says: /expired on 2011-01-01 .*, and this machine's clock says .*, which is probably wrong/,
  },
  "a token's wrong PIN": {
    ...ON_TOKEN,
    keys: [...TLS.slice(0, 4), TOKEN_KEY, 'private-key-password=mistaken'],
    says: /check 802-1x.private-key-password/,
  },
  'a key of another certificate': {
    keys: TLS.with(4, `private-key=${PKI}/stranger.key`),
    says: /cannot be opened|do not belong together/,
  },
  'an unknown identity': { keys: MD5, users: '"other" MD5 "x"\n', says: /the server refused the identity/ },
  'a switch that cannot reach its RADIUS server': {
    keys: [...MD5, 'auth-timeout=3'],
    lines: ['eap_server=0', 'auth_server_addr=127.0.0.1', 'auth_server_shared_secret=unused'],
    says: /the authenticator asked for the identity and then fell silent/,
  },
  'a path that loses large packets': {
    prepare: (lab) => lab.ip('link set eth0 mtu 400'),
    keys: [...TLS, 'auth-timeout=3'],
    says: /the authenticator stopped answering during EAP-TLS/,
  },
  'a clock that is behind': {
    prepare: fromTheFuture,
    keys: TLS,
    says: /not valid before 2090-01-01 00:00 UTC, and this machine's clock says .*, which is probably wrong/,
  },
  'an expired client certificate': {
    prepare: (lab) => redate(lab, 'node7', '20200101000000Z', '20210101000000Z'),
    keys: TLS,
    says: /rejected \(EAP-TLS\): the client certificate expired on 2021-01-01/,
  },
  "a wrong key's password": {
    prepare: encryptKey,
    keys: [...TLS, 'private-key-password=mistaken'],
    says: /private key cannot be opened; check 802-1x.private-key-password/,
  },
  'a method that the server lacks': {
    keys: MD5,
    says: /the server offers PEAP and refused MD5/,
  },
};

describe('802.1X methods', CONCURRENT, () => {
  for (const [name, accepted] of Object.entries(ACCEPTED)) {
    labTest(
      `logs in by ${name}, and leaves no process and no secret`,
      async (lab) => {
        const { status, output } = await attempt(lab, accepted);
        assert.equal(status, 0);
        assert.deepEqual(await lab.addresses('eth0', 4), [`${OFFICE.address}/24`]);
        assert.doesNotMatch(await lab.sh('cat /proc/[0-9]*/comm 2>/dev/null; true'), /wpa_supplicant/);
        assert.doesNotMatch(output + (await lab.sh('grep -rh "" /run/NetworkManager')), /horse|sesame|wort|PRIVATE/);
      },
      { packages: [...DOT1X.packages, ...(accepted.packages ?? [])] },
    );
  }

  for (const [name, refused] of Object.entries(REFUSED)) {
    labTest(
      `explains ${name}`,
      async (lab) => {
        const { status, output } = await attempt(lab, refused);
        assert.equal(status, 1);
        assert.match(output, new RegExp(`eth0: 802\\.1X: .*${refused.says.source}`));
        assert.deepEqual(await lab.addresses('eth0', 4), []);
      },
      { packages: [...DOT1X.packages, ...(refused.packages ?? [])] },
    );
  }
});
