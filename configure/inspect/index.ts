import { check } from './check/index.ts';
import { formatJson, formatLines } from './output.ts';
import { plan } from './plan/index.ts';
import type { InspectRequest } from './request.ts';
import { status } from './status.ts';

export type { InspectRequest };

const COMMANDS = { check, plan, status };

/** Runs a command that changes nothing, and resolves to the exit status. */
export async function inspect(command: keyof typeof COMMANDS, request: InspectRequest): Promise<number> {
  const answer = await COMMANDS[command](request);
  request.write(request.json ? formatJson(answer.json) : formatLines(answer.lines));
  return answer.status;
}
