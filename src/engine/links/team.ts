import { seconds } from '../../base/time.ts';
import { adviceToInstall } from '../../config/missing-program.ts';
import type { Link } from '../../net/link.ts';
import type { RunResult } from '../../platform-api.ts';
import type { Blueprint, LinkContext, LinkDriver, Port } from './link-type.ts';
import { busDevice } from './reported.ts';

const configPath = (link: Link): string => `/run/NetworkManager/nm-configure-team/${link.index}.json`;

function locate({ platform, name }: LinkContext, program: string): string {
  const path = platform.host.findProgram(program);
  if (path !== undefined) return path;
  const fix = `${adviceToInstall(platform.files, 'teamd')}, or use a bond`;
  throw new Error(`the team ${name} needs the program ${program}, which is missing; ${fix}`);
}

const run = (context: LinkContext, program: string, args: readonly string[]): Promise<RunResult> =>
  context.platform.host.run(locate(context, program), args, { timeout: seconds(15) });

async function runOrFail(context: LinkContext, program: string, args: string[], property: string): Promise<void> {
  const { exitCode, timedOut, output } = await run(context, program, args);
  if (exitCode === 0) return;
  const reason = timedOut ? 'it did not answer' : output.trim().replaceAll('\n', ' ');
  throw new Error(`${program} failed for ${context.name}: ${reason}; check ${property}`);
}

async function stopDaemon(context: LinkContext, link: Link): Promise<void> {
  await run(context, 'teamd', ['--kill', `--team-dev=${link.name}`]);
  context.platform.files.remove(configPath(link));
}

async function startDaemon(context: LinkContext, link: Link): Promise<void> {
  const { files } = context.platform;
  const config = context.profile.team?.config || '{}';
  const device = `--team-dev=${link.name}`;
  if ((await run(context, 'teamd', ['--check', device])).exitCode === 0) {
    // If there is no file of ours, someone else started this teamd.
    if ((files.readText(configPath(link)) ?? config) === config) return;
    await stopDaemon(context, link);
  }
  files.replace(configPath(link), config);
  // The link and its ports are ours to manage, and outlive teamd when the initrd ends.
  const manner = ['--daemonize', '--take-over', '--no-ports', '--no-quit-destroy', '--usock-enable'];
  await runOrFail(context, 'teamd', [...manner, device, `--config-file=${configPath(link)}`], 'team.config');
}

function blueprint(context: LinkContext): Blueprint {
  locate(context, 'teamd');
  return { kind: 'team', adjust: (link) => startDaemon(context, link) };
}

/** teamd reads a port's configuration as the port joins. */
async function announcePort(context: LinkContext, link: Link, port: Port): Promise<void> {
  const config = port.profile['team-port']?.config;
  if (!config) return;
  const args = ['--', link.name, 'port', 'config', 'update', port.link.name, config];
  await runOrFail(context, 'teamdctl', args, 'team-port.config');
}

export const driver: LinkDriver = {
  controller: { aggregates: true, beforeAttach: announcePort },
  blueprint,
  release: stopDaemon,
  bus: () => busDevice(15, 'Team', { HwAddress: 'daemon', Carrier: 'daemon', Slaves: 'daemon', Config: 'daemon' }),
};
