import { UsageError } from '../../src/base/errors.ts';
import { check } from './check/index.ts';
import { formatJson, formatLines } from './output.ts';
import type { InspectRequest } from './request.ts';
import { status } from './status.ts';

export type { InspectRequest };

/** Changes nothing. Resolves to the exit status. */
export async function inspect(command: 'check' | 'plan' | 'status', request: InspectRequest): Promise<number> {
  if (command === 'plan') throw new UsageError(`this build has no ${command} command`);
  const answer = command === 'check' ? await check(request) : status(request);
  request.write(request.json ? formatJson(answer.json) : formatLines(answer.lines));
  return answer.status;
}
