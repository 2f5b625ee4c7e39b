// What would keep a profile from logging in with 802.1X, MACsec, Wi-Fi or PPPoE.
import { hasCode, messageOf } from '../../../src/base/errors.ts';
import type { ReadOnlyFiles } from '../../../src/base/files.ts';
import { adviceToInstall } from '../../../src/config/missing-program.ts';
import { type Profile, valueOf } from '../../../src/profile/profile.ts';
import {
  CERTIFICATE_PROPERTIES,
  type CertificateProperty,
  contentOf,
  formatDate,
  isPkcs12,
  keyFormat,
  sourceOf,
  validities,
  validityProblem,
} from '../../../src/supplicant/certificates.ts';
import { EAP_METHODS, findSystemBundle } from '../../../src/supplicant/eap-fields.ts';
import { macsecProblem, usesPresharedKey } from '../../../src/supplicant/macsec-fields.ts';
import { isLacking, isNotStored, missingEapSecrets } from '../../../src/supplicant/secrets.ts';
import { isInstalled, orNothing } from './files.ts';
import { checkPppoe } from './pppoe.ts';
import type { Finding, Subject } from './subject.ts';
import { checkWifi } from './wifi.ts';

const EXPIRY_NOTICE = 30 * 86_400_000;
const TLS_METHODS = ['tls', 'peap', 'ttls', 'fast'];

export interface Machine {
  readonly files: ReadOnlyFiles;
  /** Milliseconds since 1970. */
  readonly now: number;
  readonly hasNetworkRoot: boolean;
}

type Problem = Omit<Finding, 'about'>;

function checkDates(content: Uint8Array, isAuthority: boolean, now: number): Omit<Problem, 'property'> | undefined {
  const all = validities(content);
  // One good authority in a bundle is enough. A client's own certificate comes first in its file.
  const [validity] = isAuthority
    ? [...all.filter((each) => !validityProblem(each, now)).sort((a, b) => b.notAfter - a.notAfter), ...all]
    : all;
  if (!validity) return { message: 'holds no certificate', fix: 'use an X.509 certificate in PEM or DER' };
  const problem = validityProblem(validity, now);
  if (problem) return { message: problem, fix: `replace it, or correct the clock, which says ${formatDate(now)}` };
  if (validity.notAfter > now + EXPIRY_NOTICE) return undefined;
  return {
    message: `expires on ${formatDate(validity.notAfter)}`,
    fix: 'renew it, and rebuild the initrd',
    doubt: true,
  };
}

function checkCertificate(value: string, name: CertificateProperty, { files, now }: Machine): Problem | undefined {
  const property = `802-1x.${name}`;
  const source = sourceOf(value);
  let content: Uint8Array | undefined;
  try {
    content = contentOf(source, files);
  } catch (error) {
    const isClosed = hasCode(error, 'EACCES', 'EPERM');
    const fix = isClosed ? 'run as root to have it checked' : 'correct the path, or put the file there';
    return { property, message: messageOf(error), fix, doubt: isClosed };
  }
  if (!content || (isPkcs12(content) && !name.endsWith('ca-cert'))) return undefined;
  const noKey = { message: 'holds no private key', fix: 'use a key in PEM or DER, or a PKCS#12 file' };
  const isKey = name.endsWith('private-key');
  const problem = isKey ? (keyFormat(content) ? undefined : noKey) : checkDates(content, name.endsWith('ca-cert'), now);
  const place = source.scheme === 'path' ? source.path : 'the blob';
  return problem && { ...problem, property, message: `${place} ${problem.message}` };
}

function* checkServerTrust(profile: Profile, files: ReadOnlyFiles): Generator<Problem> {
  const values = profile['802-1x'] ?? {};
  const directory = values['ca-path'];
  const hasOwnAuthority = values['ca-cert'] !== undefined || directory !== undefined;
  if (directory !== undefined && orNothing(() => files.stat(directory))?.kind !== 'directory')
    yield { property: '802-1x.ca-path', message: `${directory} is not a directory`, fix: 'correct the path' };
  if (values['system-ca-certs']) {
    const property = '802-1x.system-ca-certs';
    const namesServer = values['domain-suffix-match'] ?? values['domain-match'] ?? values['altsubject-matches']?.[0];
    if (values['ca-cert'] === undefined && !findSystemBundle(files))
      yield { property, message: "the system's certificates are missing", fix: 'install ca-certificates' };
    else if (namesServer === undefined) {
      const message = 'the server is not verified, as any certificate from a public authority is accepted';
      yield { property, message, fix: 'add domain-suffix-match=', doubt: true };
    }
  } else if (!hasOwnAuthority) {
    const message = 'the server is not verified, so a false one could learn the credentials';
    yield { property: '802-1x.eap', message, fix: 'add ca-cert= and domain-suffix-match=', doubt: true };
  }
}

function missingSecret(profile: Profile, setting: '802-1x' | 'macsec' | 'pppoe', key: string): Problem[] {
  const fix = `add ${key}=, or set ${key}-flags=2 to be asked for it`;
  return isNotStored(profile, setting, key) ? [] : [{ property: `${setting}.${key}`, message: 'it is missing', fix }];
}

function* checkEap(profile: Profile, machine: Machine): Generator<Problem> {
  const values = profile['802-1x'] ?? {};
  const methods = valueOf(profile, '802-1x', 'eap').map((method) => method.toLowerCase());
  if (methods.length === 0 || methods.some((method) => !EAP_METHODS.includes(method))) {
    const fix = `use one or more of ${EAP_METHODS.join(', ')}`;
    yield { property: '802-1x.eap', message: 'the method is missing or unknown', fix };
  }
  if (!values.identity) yield { property: '802-1x.identity', message: 'it is missing', fix: 'add identity=' };
  if (methods.includes('tls') && values['private-key'] === undefined)
    yield { property: '802-1x.private-key', message: 'EAP-TLS needs a key', fix: 'add private-key= and client-cert=' };
  for (const name of CERTIFICATE_PROPERTIES) {
    const value = values[name];
    const problem = value === undefined ? undefined : checkCertificate(value, name, machine);
    if (problem) yield problem;
  }
  for (const key of orNothing(() => missingEapSecrets(profile, machine.files)) ?? [])
    yield* missingSecret(profile, '802-1x', key);
  if (methods.some((method) => TLS_METHODS.includes(method))) yield* checkServerTrust(profile, machine.files);
}

function* checkMacsec(profile: Profile, { hasNetworkRoot }: Machine): Generator<Problem> {
  const problem = macsecProblem(profile);
  if (problem) yield problem;
  if (usesPresharedKey(profile) && isLacking(profile, 'macsec', 'mka-cak'))
    yield* missingSecret(profile, 'macsec', 'mka-cak');
  if (hasNetworkRoot) {
    const message = 'the root file system is on the network, and MACsec stops when wpa_supplicant ends at switch-root';
    yield { property: 'connection.type', message, fix: 'reach the root over another link', doubt: true };
  }
}

export function checkLogIn(about: Subject, machine: Machine): Finding[] {
  const { profile } = about;
  const { files } = machine;
  const isMacsec = profile.connection.type === 'macsec';
  const isWifi = profile.connection.type === 'wifi';
  const problems = [
    ...(isWifi ? checkWifi(profile, machine.hasNetworkRoot) : []),
    ...(isMacsec ? checkMacsec(profile, machine) : []),
    ...(profile['802-1x'] && !usesPresharedKey(profile) ? checkEap(profile, machine) : []),
  ];
  const lacks = (program: string): boolean => !isInstalled(files, program);
  if (profile.connection.type === 'pppoe') {
    problems.push(...checkPppoe(profile, machine.hasNetworkRoot));
    if (isLacking(profile, 'pppoe', 'password')) problems.push(...missingSecret(profile, 'pppoe', 'password'));
    if (lacks('pppd'))
      problems.push({
        property: 'connection.type',
        message: 'pppd is not installed',
        fix: adviceToInstall(files, 'pppd'),
      });
  }
  const isNeededByType = isMacsec || isWifi || profile.connection.type === 'wifi-p2p';
  if ((isNeededByType || profile['802-1x']) && lacks('wpa_supplicant')) {
    const fix = adviceToInstall(files, 'wpa_supplicant');
    problems.push({
      property: isNeededByType ? 'connection.type' : '802-1x.eap',
      message: 'wpa_supplicant is not installed',
      fix,
    });
  }
  return problems.map((problem) => ({ ...problem, about }));
}
