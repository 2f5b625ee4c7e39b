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
