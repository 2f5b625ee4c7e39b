import { fromHex } from '../base/bytes.ts';
import type { Platform } from '../platform-api.ts';
import { type Profile, valueOf } from '../profile/profile.ts';
import { contentOf, formatDate, sourceOf, type Validity, validities, validityProblem } from './certificates.ts';
import { hasInnerTls, passwordProperty, usesPassword } from './secrets.ts';

const FIVE_YEARS = 5 * 365 * 86_400_000;

export interface EapFailure {
  readonly type: 'failure';
  readonly text: string;
  /** The property of `802-1x` for which another value may succeed. */
  readonly secret?: string;
}

export type EapOutcome = { readonly type: 'success' } | EapFailure;

const failure = (text: string, secret?: string): EapFailure => ({ type: 'failure', text, secret });

/** What has been heard since the authenticator last began an exchange. */
interface Exchange {
  /** The server's certificates, by their depth in the chain. */
  readonly chain: Map<string, Validity | undefined>;
  readonly refusedMethods: Set<string>;
  method?: string;
  alert?: { readonly side: string; readonly text: string };
  hasFailed?: boolean;
}

/** Follows wpa_supplicant's EAP events, and says how each exchange ended and why. */
export class EapExchange {
  /** Whether an authenticator has been heard. */
  started = false;
  readonly #profile: Profile;
  readonly #platform: Pick<Platform, 'clock' | 'files'>;
  #exchange: Exchange = { chain: new Map(), refusedMethods: new Set() };

  constructor(profile: Profile, platform: Pick<Platform, 'clock' | 'files'>) {
    this.#profile = profile;
    this.#platform = platform;
  }

  /** An exchange gives at most one failure, which is the first sign of it. */
  hear(line: string): EapOutcome | undefined {
    if (line.startsWith('CTRL-EVENT-EAP-SUCCESS')) return { type: 'success' };
    if (line.startsWith('CTRL-EVENT-EAP-STARTED')) {
      this.started = true;
      this.#exchange = { chain: new Map(), refusedMethods: new Set() };
    }
    this.#note(line);
    const found = this.#exchange.hasFailed ? undefined : this.#failureIn(line);
    if (found) this.#exchange.hasFailed = true;
    return found;
  }

  /** What to say when there has been no outcome in time. */
  timeoutText(): string {
    if (!this.started) return 'no authenticator answered';
    const { method } = this.#exchange;
    if (method) return `the authenticator stopped answering during EAP-${method}`;
    return 'the authenticator asked for the identity and then fell silent, so it may not reach its RADIUS server';
  }

  #note(line: string): void {
    const exchange = this.#exchange;
    const [, depth, hex] = /^CTRL-EVENT-EAP-PEER-CERT depth=(\d+) .* cert=([0-9a-f]+)/s.exec(line) ?? [];
    if (depth) exchange.chain.set(depth, validities(fromHex(hex ?? '') ?? new Uint8Array())[0]);
    const [, status = '', parameter = ''] = /^CTRL-EVENT-EAP-STATUS status='(.*?)' parameter='(.*)'/s.exec(line) ?? [];
    if (status === 'refuse proposed method') exchange.refusedMethods.add(parameter);
    if (status === 'accept proposed method') exchange.method = parameter;
    if (status.endsWith(' TLS alert')) exchange.alert ??= { side: status.split(' ')[0] ?? '', text: parameter };
  }

  #failureIn(line: string): EapFailure | undefined {
    const refusal = /^CTRL-EVENT-EAP-TLS-CERT-ERROR reason=(\d+) depth=(\d+) subject='(.*)' err='(.*)'/s.exec(line);
    if (refusal) {
      const [, reason, depth = '', subject, error = ''] = refusal;
      const why = this.#certificateProblem(Number(reason), depth, error);
      return failure(`the server's certificate (${subject}) was refused: ${why}`);
    }
    const [, wanted] = /^CTRL-REQ-([A-Z_]+)-/.exec(line) ?? [];
    if (wanted) return this.#unanswered(wanted);
    if (line.startsWith('EAP: Failed to initialize EAP method')) {
      // wpa_supplicant gives no cause, and the likeliest one is a wrong password for the key.
      const values = this.#profile['802-1x'];
      if (values?.['private-key-password'] ?? values?.['phase2-private-key-password'])
        return this.#unanswered('PASSPHRASE');
      const files = 'a certificate or key cannot be loaded, or they do not belong together';
      return failure(`wpa_supplicant cannot start EAP-${this.#exchange.method}: ${files}, or a setting is missing`);
    }
    return line.startsWith('CTRL-EVENT-EAP-FAILURE') ? this.#rejection() : undefined;
  }

  /** The numbers are wpa_supplicant's `tls_fail_reason`. */
  #certificateProblem(reason: number, depth: string, error: string): string {
    const mismatch = { 5: 'subject-match', 6: 'altsubject-matches', 9: 'domain-suffix-match', 10: 'domain-match' }[
      reason
    ];
    if (mismatch) return `it does not match 802-1x.${mismatch}`;
    if (reason === 1)
      return `it is not signed by an authority that the profile trusts (${error}); check 802-1x.ca-cert`;
    if (reason !== 3 && reason !== 4) return error;
    const now = this.#platform.clock.wallClock();
    const validity = this.#exchange.chain.get(depth);
    const problem = (validity && validityProblem(validity, now)) ?? (reason === 3 ? 'is not valid yet' : 'has expired');
    // A server is hardly ever given a certificate from the future, or left with an expired one for years.
    const isClockWrong = reason === 3 || (validity !== undefined && now > validity.notAfter + FIVE_YEARS);
    const verdict = isClockWrong ? ', which is probably wrong; set the hardware clock' : '';
    return `it ${problem}, and this machine's clock says ${formatDate(now)}${verdict}`;
  }

  /** wpa_supplicant asks for what it lacks, and for a key's password where it cannot load the key. */
  #unanswered(wanted: string): EapFailure {
    const phase = hasInnerTls(this.#profile) ? 'phase2-' : '';
    const keyPassword = `${phase}private-key-password`;
    switch (wanted) {
      case 'PASSPHRASE':
        return failure(`the private key cannot be opened; check 802-1x.${keyPassword} and the files`, keyPassword);
      case 'PIN': {
        const secret = this.#profile['802-1x']?.pin ? 'pin' : keyPassword;
        return failure(`the token's PIN is missing or was refused; check 802-1x.${secret}`, secret);
      }
      case 'IDENTITY':
        return failure('the profile has no identity; set 802-1x.identity');
      case 'NEW_PASSWORD':
        return failure('the credentials were rejected: the password has expired, and must be changed on the server');
      default:
        return failure('the server asks for a password that the profile does not have', 'password');
    }
  }

  #rejection(): EapFailure {
    const { method, refusedMethods, alert } = this.#exchange;
    const profile = this.#profile;
    if (!method && refusedMethods.size > 0) {
      const own = valueOf(profile, '802-1x', 'eap').join(', ').toUpperCase();
      return failure(`the server offers ${[...refusedMethods].join(', ')} and refused ${own}; check 802-1x.eap`);
    }
    if (!method)
      return failure('the credentials were rejected: the server refused the identity; check 802-1x.identity');
    if (alert && (alert.side === 'local' || !/certificate|CA|denied/.test(alert.text)))
      return failure(`the TLS handshake of EAP-${method} failed with the ${alert.side} alert "${alert.text}"`);
    if (!alert && method !== 'TLS' && usesPassword(profile)) {
      const advice = 'check the identity and the password';
      return failure(`the credentials were rejected (EAP-${method}); ${advice}`, passwordProperty(profile));
    }
    const detail = this.#ownCertificateProblem() ?? (alert ? `was refused (${alert.text})` : 'was refused');
    return failure(`the credentials were rejected (EAP-${method}): the client certificate ${detail}`);
  }

  #ownCertificateProblem(): string | undefined {
    const value = this.#profile['802-1x']?.[hasInnerTls(this.#profile) ? 'phase2-client-cert' : 'client-cert'];
    try {
      const content = value === undefined ? undefined : contentOf(sourceOf(value), this.#platform.files);
      const [validity] = content ? validities(content) : [];
      return validity && validityProblem(validity, this.#platform.clock.wallClock());
    } catch {
      return 'can no longer be read';
    }
  }
}
