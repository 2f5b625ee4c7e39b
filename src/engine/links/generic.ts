import { baseName } from '../../base/files.ts';
import { printable } from '../../base/text.ts';
import { seconds } from '../../base/time.ts';
import { ETC_DIRECTORY } from '../../config/paths.ts';
import { environmentOf } from '../../dispatcher/environment.ts';
import { findScripts } from '../../dispatcher/scripts.ts';
import type { Link } from '../../net/link.ts';
import type { Blueprint, LinkContext, LinkDriver } from './link-type.ts';
import { setLink } from './options.ts';

const TIME_LIMIT = seconds(60);

/** Runs the script of `generic.device-handler`, and resolves to the `IFINDEX` that it printed, or NaN. */
async function runHandler(context: LinkContext, action: 'device-add' | 'device-delete'): Promise<number> {
  const { platform, profile, name, log } = context;
  const handler = profile.generic?.['device-handler'] ?? '';
  const scripts = findScripts(platform.files, action, (message) => log('warning', 'DISPATCH', message));
  const path = scripts.find((script) => baseName(script.path) === handler)?.path;
  if (path === undefined) {
    const fix = `put an executable of that name in ${ETC_DIRECTORY}/dispatcher.d/device`;
    throw new Error(`the device handler ${printable(handler)} of ${name} is missing; ${fix}`);
  }
  const env = environmentOf({ action, device: name, profile });
  const { exitCode, timedOut, output } = await platform.host.run(path, [name, action], { env, timeout: TIME_LIMIT });
  if (exitCode === 0) return Number(/^IFINDEX=(\d{1,9})$/m.exec(output)?.[1]);
  const reason = timedOut ? 'it did not end' : (/^ERROR=(.*)/m.exec(output)?.[1] ?? output.trim());
  const why = printable(reason) || 'it gave no reason';
  throw new Error(`${path} ${action} failed for ${name}: ${why}; check that script`);
}

async function create(context: LinkContext): Promise<Link> {
  const { platform, name } = context;
  const index = await runHandler(context, 'device-add');
  // An empty change brings the new link into the cache.
  if (index > 0) await setLink(platform.kernel, `find ${name}`, index, []);
  const link = platform.kernel.links.get(index);
  if (link?.name === name) return link;
  const fix = "have it print IFINDEX= and that link's index";
  throw new Error(`the device handler did not report a link named ${name}; ${fix}`);
}

const blueprint = (context: LinkContext): Blueprint => ({
  // Only the handler knows the kind, so a virtual link of this name is taken as it is.
  kind: context.platform.kernel.linkNamed(context.name)?.kind ?? 'generic',
  create: () => create(context),
});

async function release(context: LinkContext): Promise<void> {
  if (context.profile.generic?.['device-handler']) await runHandler(context, 'device-delete');
}

export const driver: LinkDriver = { blueprint, release };
