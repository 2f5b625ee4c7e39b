import { printable } from './text.ts';

/** Something wrong with input: where, why and what to do. Never holds a secret. */
export interface Diagnostic {
  readonly severity: 'error' | 'warning';
  readonly file?: string;
  readonly line?: number;
  /** `section.key` in a file, or the whole kernel argument. */
  readonly subject?: string;
  readonly message: string;
  readonly fix?: string;
}

export function formatDiagnostic({ file, line, subject, message, fix }: Diagnostic): string {
  const place = file !== undefined && line !== undefined ? `${file}:${line}` : file;
  const text = [place, subject, message].filter((part) => part !== undefined).join(': ');
  return printable(fix === undefined ? text : `${text}; ${fix}`);
}
