import { type Diagnostic, formatDiagnostic } from '../../src/base/diagnostic.ts';
import { formatPrefix } from '../../src/net/ip.ts';
import { MAIN_TABLE } from '../../src/net/ip-config.ts';
import type { KernelRoute } from '../../src/platform-api.ts';

/** The parts of the JSON that commands share. They are public, so no internal type is printed as it is. */

export interface ProfileShape {
  readonly id: string;
  readonly uuid: string;
  readonly type: string;
  readonly path: string | undefined;
}

export const profileShape = ({ id, uuid, type }: Omit<ProfileShape, 'path'>, path?: string): ProfileShape => ({
  id,
  uuid,
  type,
  path,
});

export interface RouteShape {
  readonly destination: string;
  readonly gateway: string | undefined;
  readonly metric: number;
  readonly table: number;
  readonly type: string;
}

export const routeShape = ({ destination, gateway, metric, attributes }: KernelRoute): RouteShape => ({
  destination: formatPrefix(destination),
  gateway,
  metric,
  table: attributes?.table || MAIN_TABLE,
  type: attributes?.type ?? 'unicast',
});

/** Writes a route the way `ip route` does. */
export const routeText = ({ destination, gateway, metric, table, type }: RouteShape): string =>
  [
    type !== 'unicast' && type,
    destination.endsWith('/0') ? 'default' : destination,
    gateway !== undefined && `via ${gateway}`,
    `metric ${metric}`,
    table !== MAIN_TABLE && `table ${table}`,
  ]
    .filter(Boolean)
    .join(' ');

export const diagnosticShape = ({ severity, file, line, subject, message, fix }: Diagnostic): Diagnostic => ({
  severity,
  file,
  line,
  subject,
  message,
  fix,
});

/** The line is never wrapped, so that `grep` and editors find the place and the message on one line. */
export const diagnosticLine = (diagnostic: Diagnostic): string =>
  `${diagnostic.severity}: ${formatDiagnostic(diagnostic)}`;
