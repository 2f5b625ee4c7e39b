import { messageOf } from '../base/errors.ts';
import type { Files, ReadOnlyFiles } from '../base/files.ts';
import { type Profile, valueOf } from '../profile/profile.ts';
import { type CertificateProperty, contentOf, isPkcs12, sourceOf } from './certificates.ts';
import { type Fields, text } from './network.ts';
import { linkDirectory } from './paths.ts';

export const EAP_METHODS: readonly string[] = ['tls', 'peap', 'ttls', 'pwd', 'fast', 'md5', 'leap'];

/** Where Debian, Fedora, SUSE and Alpine keep the bundle of all trusted authorities. */
const SYSTEM_BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];

export const findSystemBundle = (files: ReadOnlyFiles): string | undefined =>
  SYSTEM_BUNDLES.find((path) => files.stat(path)?.kind === 'file');

/** What each bit of `phase1-auth-flags` sets, from the lowest. */
const AUTH_FLAGS = [
  ...['tlsv1_0=1', 'tlsv1_1=1', 'tlsv1_2=1', 'time_checks=1', 'tlsv1_3=1'],
  ...['tlsv1_0=0', 'tlsv1_1=0', 'tlsv1_2=0', 'tlsv1_3=0'],
];

function phase1Options(profile: Profile): string {
  const values = profile['802-1x'] ?? {};
  const flags = valueOf(profile, '802-1x', 'phase1-auth-flags');
  return [
    values['phase1-peapver'] && `peapver=${values['phase1-peapver']}`,
    values['phase1-peaplabel'] && `peaplabel=${values['phase1-peaplabel']}`,
    values['phase1-fast-provisioning'] && `fast_provisioning=${values['phase1-fast-provisioning']}`,
    ...AUTH_FLAGS.map((option, bit) => flags & (1 << bit) && `tls_disable_${option}`),
  ]
    .filter(Boolean)
    .join(' ');
}

function phase2Options(profile: Profile): string {
  const { 'phase2-auth': method, 'phase2-autheap': eapMethod } = profile['802-1x'] ?? {};
  return [
    method && `auth=${method.toUpperCase()}`,
    eapMethod && `autheap=${eapMethod.toUpperCase()}`,
    // A refused password ends the exchange, where the supplicant would otherwise wait for another.
    'mschapv2_retry=0',
  ]
    .filter(Boolean)
    .join(' ');
}

/** The certificates, the key and the checks of the server, for the outer or the inner TLS handshake. */
function tlsFields(profile: Profile, files: Files, linkName: string, phase: '' | 'phase2-'): Fields {
  const values = profile['802-1x'] ?? {};
  const read = (property: CertificateProperty): Uint8Array | undefined => {
    const value = values[property];
    try {
      return value === undefined ? undefined : contentOf(sourceOf(value), files);
    } catch (error) {
      throw new Error(`802-1x.${property}: ${messageOf(error)}`);
    }
  };
  const store = (name: string, content: Uint8Array | string): string => {
    const path = `${linkDirectory(linkName)}/${name}`;
    files.replace(path, content, 0o600);
    return path;
  };
  const locate = (property: CertificateProperty): string | undefined => {
    const value = values[property];
    if (value === undefined) return undefined;
    const source = sourceOf(value);
    read(property);
    if (source.scheme === 'path') return source.path;
    // A blob may be larger than a command on the control socket can be.
    if (source.scheme === 'blob') return store(property, source.bytes);
    const pin = values[`${property}-password`];
    if (!pin || property.endsWith('private-key')) return source.uri;
    return `${source.uri}${source.uri.includes('?') ? '&' : '?'}pin-value=${encodeURIComponent(pin)}`;
  };

  let authority = locate(`${phase}ca-cert`);
  let authorities = values[`${phase}ca-path`];
  if (valueOf(profile, '802-1x', 'system-ca-certs')) {
    const bundle = findSystemBundle(files);
    // With no authority at all, wpa_supplicant would accept any server.
    if (bundle === undefined && authority === undefined && phase === '')
      throw new Error("802-1x.system-ca-certs: the system's certificates are missing; install ca-certificates");
    authorities = authority === undefined ? undefined : '/etc/ssl/certs';
    authority ??= bundle;
  }
  const key = read(`${phase}private-key`);
  const password = values[`${phase}private-key-password`];
  const isOnToken = values[`${phase}private-key`]?.startsWith('pkcs11:');
  const suffix = phase ? '2' : '';
  return Object.fromEntries(
    Object.entries({
      ca_cert: authority,
      ca_path: authorities,
      // A PKCS#12 file brings its own certificate.
      client_cert: key && isPkcs12(key) ? undefined : locate(`${phase}client-cert`),
      private_key: locate(`${phase}private-key`),
      pin: (isOnToken && password) || (phase && !isOnToken ? undefined : values.pin),
      subject_match: values[`${phase}subject-match`],
      altsubject_match: values[`${phase}altsubject-matches`]?.join(';'),
      domain_suffix_match: values[`${phase}domain-suffix-match`],
      domain_match: values[`${phase}domain-match`],
    })
      .map(([name, value]) => [name + suffix, text(value)])
      .concat([[`private_key${suffix}_passwd`, isOnToken ? undefined : text(password)]]),
  );
}

/**
 * The network fields for a profile's `802-1x` setting, which must hold its secrets. Blobs are written to files that only
 * root can read. Throws, with a message for the user, where a file is missing or no known method is named.
 */
export function eapFields(profile: Profile, files: Files, linkName: string): Fields {
  const values = profile['802-1x'] ?? {};
  const methods = valueOf(profile, '802-1x', 'eap').map((method) => method.toLowerCase());
  if (methods.length === 0 || methods.some((method) => !EAP_METHODS.includes(method)))
    throw new Error(`802-1x.eap must name one or more of ${EAP_METHODS.join(', ')}`);
  return {
    eap: methods.join(' ').toUpperCase(),
    identity: text(values.identity),
    anonymous_identity: text(values['anonymous-identity']),
    password: text(values.password) ?? (values['password-raw'] || undefined),
    phase1: text(phase1Options(profile)),
    phase2: text(phase2Options(profile)),
    // Without a file, a provisioned PAC is kept in the supplicant's memory.
    pac_file: methods.includes('fast') ? text(values['pac-file'] ?? 'blob://pac') : undefined,
    openssl_ciphers: text(values['openssl-ciphers']),
    // The default of 1398 bytes leaves RADIUS too little room in a 1500-byte packet, and some switches cannot fragment.
    fragment_size: '1266',
    ...tlsFields(profile, files, linkName, ''),
    ...tlsFields(profile, files, linkName, 'phase2-'),
  };
}
