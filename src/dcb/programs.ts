/** Runs dcbtool and fcoeadm, which hand their work to the daemons lldpad and fcoemon. */
import type { ReadOnlyFiles } from '../base/files.ts';
import { printable } from '../base/text.ts';
import { seconds } from '../base/time.ts';
import { adviceToInstall } from '../config/missing-program.ts';
import type { Link } from '../net/link.ts';
import type { Platform } from '../platform-api.ts';
import { type Dcb, featureCommands, isEnabled } from './commands.ts';

type Program = 'dcbtool' | 'fcoeadm';

const DAEMONS = { dcbtool: 'lldpad', fcoeadm: 'fcoemon' };

/** This may pass by itself: the daemon may still be starting, or the driver resetting its link for DCB. */
export class Refusal extends Error {}

export const programsFor = (dcb: Dcb): Program[] =>
  isEnabled(dcb['app-fcoe-flags']) ? ['dcbtool', 'fcoeadm'] : ['dcbtool'];

export function pathOf({ host, files }: Platform, program: Program): string {
  const path = host.findProgram(program);
  if (path === undefined) throw new Error(`${program} is missing; ${adviceToInstall(files, program)}`);
  return path;
}

async function run(platform: Platform, program: Program, ...args: string[]): Promise<void> {
  const { exitCode, output } = await platform.host.run(pathOf(platform, program), args, { timeout: seconds(30) });
  if (exitCode === 0) return;
  const said = /^Status:\s*(.*)/m.exec(output)?.[1] ?? output.trim().split('\n')[0];
  const problem = `"${program} ${args.join(' ')}" failed: ${printable(said || 'no answer')}`;
  if (/not capable/.test(output)) throw new Error(`${problem}; remove [dcb], unless the card has DCB`);
  if (/Invalid parameters/.test(output)) throw new Error(`${problem}; check those values in [dcb]`);
  throw new Refusal(`${problem}; check that ${DAEMONS[program]} runs`);
}

export const dcbtool = (platform: Platform, { name }: Link, words: readonly string[]): Promise<void> =>
  run(platform, 'dcbtool', 'sc', name, ...words);

/** What has been set on a link, so that a second run disturbs nothing and a later process can undo it. */
export interface DcbRecord {
  /** The commands, once all of them have succeeded. */
  readonly commands?: string;
  /** The mode of an FCoE instance that we created. Another's may carry the root file system, and is never removed. */
  readonly fcoeMode?: string;
}

const recordPath = ({ index }: Link): string => `/run/NetworkManager/nm-configure-dcb/${index}`;

export function readRecord(files: ReadOnlyFiles, link: Link): DcbRecord | undefined {
  const [commands, fcoeMode] = files.readText(recordPath(link))?.split('\n') ?? [];
  return commands === undefined ? undefined : { commands, fcoeMode: fcoeMode || undefined };
}

export function updateRecord({ files }: Platform, link: Link, change: DcbRecord): void {
  const { commands = '', fcoeMode = '' } = { ...readRecord(files, link), ...change };
  files.replace(recordPath(link), `${commands}\n${fcoeMode}\n`);
}

export const fcoeModeOf = (dcb: Dcb): string | undefined =>
  isEnabled(dcb['app-fcoe-flags']) ? (dcb['app-fcoe-mode'] ?? 'fabric') : undefined;

/** Gives the link an FCoE instance of that mode, or takes ours away. */
export async function setFcoe(platform: Platform, link: Link, mode: string | undefined): Promise<void> {
  const present = readRecord(platform.files, link)?.fcoeMode;
  if (present === mode) return;
  if (present) await run(platform, 'fcoeadm', '-d', link.name);
  updateRecord(platform, link, { fcoeMode: undefined });
  if (!mode) return;
  try {
    await run(platform, 'fcoeadm', '-m', mode, '-c', link.name);
    updateRecord(platform, link, { fcoeMode: mode });
  } catch (error) {
    if (!(error instanceof Refusal && error.message.includes('already created'))) throw error;
  }
}

/** Undoes what this process or an earlier one has set. */
export async function resetDcb(platform: Platform, link: Link): Promise<void> {
  if (!readRecord(platform.files, link)) return;
  await setFcoe(platform, link, undefined);
  // If lldpad refuses one of these, switching DCB off still ends its effect.
  for (const words of featureCommands({})) await dcbtool(platform, link, words).catch(() => {});
  await dcbtool(platform, link, ['dcb', 'off']);
  platform.files.remove(recordPath(link));
}
