import { toHex, toUtf8 } from '../base/bytes.ts';
import type { Log } from '../base/log.ts';

/** A change that a user asked for. Name what changed, never a value: it could be a secret. */
export interface AuditRecord {
  /** NetworkManager's names: `connection-add`, `connection-activate`, `device-disconnect`, `reload`, … */
  readonly operation: string;
  /** Such as `uuid`, `name`, `interface`, `ifindex` and `args`. */
  readonly details?: Readonly<Record<string, string | number | undefined>>;
  /** Absent for a signal, whose sender is not known. */
  readonly caller?: { readonly pid?: number; readonly uid: number };
  /** Why it was refused or failed. */
  readonly failure?: string;
}

/** The kernel cuts a long record short, and the result comes last. */
const MAX_AUDITED_LENGTH = 256;

/** The audit system takes a value in quotes if it is plain, and in hexadecimal otherwise. */
function auditValue(value: string | number): string {
  if (typeof value === 'number') return String(value);
  const text = value.slice(0, MAX_AUDITED_LENGTH);
  return /^[!#-&(-~]*$/.test(text) ? `"${text}"` : toHex(toUtf8(text)).toUpperCase();
}

/** Formats the record for auditd, whose tools look for `op` and `res`. */
export function kernelAuditText({ operation, details, caller, failure }: AuditRecord): string {
  const fields = Object.entries({ ...details, pid: caller?.pid, uid: caller?.uid, reason: failure }).flatMap(
    ([name, value]) => (value === undefined ? [] : `${name}=${auditValue(value)}`),
  );
  return [`op=${operation}`, ...fields, `res=${failure === undefined ? 'success' : 'failed'}`].join(' ');
}

/** Texts are quoted, so that a profile's name cannot forge a field. */
export function audit(log: Log, { operation, details, caller, failure }: AuditRecord): void {
  const result = failure === undefined ? 'success' : 'fail';
  const fields = Object.entries({
    op: operation,
    ...details,
    pid: caller?.pid,
    uid: caller?.uid,
    result,
    reason: failure,
  })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${name}=${JSON.stringify(value)}`);
  log('info', 'AUDIT', `audit: ${fields.join(' ')}`);
}
