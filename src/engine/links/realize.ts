import { hasCode, messageOf, missingModuleText, SystemError } from '../../base/errors.ts';
import { inTurn } from '../../base/turns.ts';
import type { Link } from '../../net/link.ts';
import { type Blueprint, type LinkContext, refreshed } from './link-type.ts';
import { initialMac } from './mac-address.ts';
import { attributesOf, changeOptions, differing } from './options.ts';

export interface Realized {
  readonly link: Link;
  readonly created: boolean;
}

export function missingModule(name: string, module: string): SystemError {
  return new SystemError(`create ${name}`, 'EOPNOTSUPP', missingModuleText(module));
}

/** A driver that is there but refuses also answers EOPNOTSUPP, with a reason of its own. */
const isUnknownKind = (error: unknown): boolean =>
  hasCode(error, 'EOPNOTSUPP', 'ENOTSUP') && /unknown device type|operation not supported/i.test(messageOf(error));

function mismatchOf(link: Link, blueprint: Blueprint, type: string): string | undefined {
  if (link.kind !== blueprint.kind) return `is ${link.kind ? `of kind ${link.kind}` : 'a card'}, not ${blueprint.kind}`;
  const otherParent = blueprint.parent && link.parent !== blueprint.parent.index;
  const property = otherParent
    ? 'parent'
    : (differing(link.kindData, blueprint.fixed)[0] ?? blueprint.mismatch?.(link));
  return property && `has another ${type}.${property}, which cannot be changed in place`;
}

async function create(context: LinkContext, blueprint: Blueprint): Promise<Link> {
  const { name, platform } = context;
  const { kind, module = kind, parent, mtu, fixed, changeable, initial = [] } = blueprint;
  const attributes = [...attributesOf(fixed), ...attributesOf(changeable), ...initial];
  const mac = blueprint.lacksMac ? undefined : initialMac(context, kind);
  const request = { name, kind, parent: parent?.index, mtu, mac, attributes };
  try {
    return await (blueprint.create?.() ?? platform.kernel.createLink(request));
  } catch (error) {
    if (isUnknownKind(error)) throw missingModule(name, module);
    // The link may have appeared when its module was loaded, or as the other end of a veth pair.
    const appeared = hasCode(error, 'EEXIST') ? platform.kernel.linkNamed(name) : undefined;
    if (!appeared || mismatchOf(appeared, blueprint, kind)) throw error;
    return appeared;
  }
}

/** The kernel loads the module when asked for the link, so modprobe is not run. Links that came with it are removed. */
async function createWithoutStrays(context: LinkContext, blueprint: Blueprint): Promise<Link> {
  const { kernel, files } = context.platform;
  const { kind, module = kind } = blueprint;
  if (files.stat(`/sys/module/${module}`)) return create(context, blueprint);
  const earlier = new Set(kernel.links.keys());
  const link = await create(context, blueprint);
  const isStray = ({ index, name, kind: other }: Link): boolean =>
    other === kind && index !== link.index && !earlier.has(index) && name.replace(/\d+$/, '') === kind;
  await Promise.all([...kernel.links.values()].filter(isStray).map(({ index }) => kernel.deleteLink(index)));
  return link;
}

async function obtain(context: LinkContext, blueprint: Blueprint): Promise<Realized> {
  const { name, platform, profile, log } = context;
  const existing = platform.kernel.linkNamed(name);
  if (existing) {
    const mismatch = mismatchOf(existing, blueprint, profile.connection.type);
    if (!mismatch) return { link: existing, created: false };
    if (!context.owned || !existing.kind) {
      const fix = existing.kind ? `run "ip link delete ${name}", or choose another` : 'choose another';
      throw new Error(`${name} exists already and ${mismatch}; ${fix} connection.interface-name`);
    }
    log('info', 'DEVICE', `${name}: making it anew, as it ${mismatch}`);
    await platform.kernel.deleteLink(existing.index);
  }
  return { link: await (blueprint.makesStrays ? createWithoutStrays : create)(context, blueprint), created: true };
}

export async function realizeBlueprint(context: LinkContext, blueprint: Blueprint): Promise<Realized> {
  const { kernel } = context.platform;
  const turn = (): Promise<Realized> => obtain(context, blueprint);
  // Such links are created one by one. Otherwise one profile could adopt the bond0 that another is about to remove.
  const { link, created } = await (blueprint.makesStrays ? inTurn(kernel, turn) : turn());
  try {
    await changeOptions(context, link, blueprint.changeable);
    await blueprint.adjust?.(refreshed(context, link));
  } catch (error) {
    // A link that is left half made would pass for someone else's link in the next run.
    if (created && kernel.links.has(link.index)) await kernel.deleteLink(link.index);
    throw error;
  }
  return { link: refreshed(context, link), created };
}
