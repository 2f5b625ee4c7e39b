import { messageOf } from '../../base/errors.ts';
import type { IpContext } from '../../engine/ip/host.ts';
import { removeAddresses } from '../../engine/ip/removal.ts';
import { RUN_DIRECTORY } from '../../state/paths.ts';
import type { Installed } from './applied-ip.ts';

const PATH = `${RUN_DIRECTORY}/nm-configure-vpn.json`;

export interface SavedVpn {
  readonly uuid: string;
  /** It had come up, so the next daemon brings it back. */
  readonly wasUp: boolean;
  readonly userName?: string;
  /** The name of its plug-in on the bus, while that runs. */
  readonly busName?: string;
}

/** What the next daemon needs to know: the VPNs to bring back and, after a crash, what to clear away. */
export interface SavedState {
  readonly vpns: readonly SavedVpn[];
  readonly installed: readonly Installed[];
}

export function saveState({ writer }: IpContext, state: SavedState): void {
  if (state.vpns.length + state.installed.length === 0) writer.remove(PATH);
  else writer.write(PATH, `${JSON.stringify({ format: 1, ...state })}\n`);
}

/** Reads the file, and removes the addresses, routes and rules that it lists. It never rejects. */
export function recoverState(context: IpContext): { vpns: readonly SavedVpn[]; cleared: Promise<unknown> } | undefined {
  const { files, kernel } = context.platform;
  try {
    const text = files.readText(PATH);
    if (text === undefined) return undefined;
    const { vpns, installed }: SavedState = JSON.parse(text);
    const removals = installed.flatMap(({ index, addresses, routes, rules }) => {
      const link = kernel.links.get(index);
      return [
        ...rules.map((rule) => kernel.deleteRule(rule)),
        ...(link
          ? [...routes.map((route) => kernel.deleteRoute(route)), removeAddresses(context, link, addresses)]
          : []),
      ];
    });
    return { vpns: vpns.filter(({ uuid }) => typeof uuid === 'string'), cleared: Promise.allSettled(removals) };
  } catch (error) {
    context.log('warning', 'VPN', `${PATH} is not used: ${messageOf(error)}; activate the VPNs again`);
    return { vpns: [], cleared: Promise.resolve() };
  }
}
