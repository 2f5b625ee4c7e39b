import { dirname } from 'node:path';

export type AddonName = 'koffi' | 'netlink';

const PLACES: Record<AddonName, readonly [packageName: string, file: string]> = {
  koffi: [`@koromix/koffi-linux-${process.arch}`, `linux_${process.arch}/koffi.node`],
  netlink: ['netlink', `../prebuilds/linux-${process.arch}/node.napi.node`],
};

/** For running from source. The build puts `bundle/addons.ts` in this file's place. */
export function loadAddon(name: AddonName): unknown {
  const [packageName, file] = PLACES[name];
  return require(`${dirname(require.resolve(packageName))}/${file}`);
}
