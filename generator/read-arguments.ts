import { seconds } from '../src/base/time.ts';
import { type Argument, isOn } from './argument.ts';
import { readBootif, readClientId, readEthtool } from './arguments/devices.ts';
import { readBootFirmware, readIp, readIpv6Off } from './arguments/ip.ts';
import { readController, readPartition, readVlan } from './arguments/links.ts';
import { lastValid, type Named } from './arguments/options.ts';
import { readNameServers, readRoute } from './arguments/routes.ts';
import { readChannelDevices } from './arguments/znet.ts';
import type { Context } from './context.ts';
import type { Draft } from './draft.ts';
import { type Device, parseDevice } from './drafts.ts';
import { unbracket } from './fields.ts';
import { readNbft } from './firmware/nbft.ts';

const MAX_PROFILES = 4096;
const DEVICE_TIMEOUT = seconds(60);

/** These take effect in the order in which they are written. */
const IN_ORDER: Readonly<Record<string, (argument: Argument, context: Context) => void>> = {
  ip: readIp,
  nfsaddrs: readIp,
  bond: (argument, context) => readController('bond', argument, context),
  bridge: (argument, context) => readController('bridge', argument, context),
  team: (argument, context) => readController('team', argument, context),
  vlan: readVlan,
  'ib.pkey': readPartition,
  'rd.ethtool': readEthtool,
  'rd.net.dhcp.client-id': readClientId,
  'rd.iscsi.ibft': (argument, context) => isOn(argument) && readBootFirmware(context, argument.warn),
};

/** Makes the boot wait for a NIC to appear. Virtual links need no such wait, because we create them. */
function awaitDevice(draft: Draft, { options }: Context): void {
  if (draft.type === 'ethernet') draft.connection['wait-device-timeout'] = options.deviceTimeout ?? DEVICE_TIMEOUT;
}

/** Fills the context's drafts, and returns the device of `bootdev=`. Each step may pick among the earlier steps' drafts. */
export function readArguments(
  args: readonly Argument[],
  named: Named,
  context: Context,
  hasStoredProfiles: () => boolean,
): Device | undefined {
  const { drafts, options } = context;
  for (const argument of args) {
    if (drafts.count >= MAX_PROFILES) {
      argument.warn(`ignoring further devices: the limit is ${MAX_PROFILES} profiles`);
      break;
    }
    IN_ORDER[argument.name]?.(argument, context);
  }

  // dracut's nvmf module turns the table into arguments itself, and names the cards nbft0, nbft1 and so on.
  const nbftIsHandled = named('ifname').some(({ value }) => value.startsWith('nbft'));
  if (named('rd.nvmf.nonbft').length === 0 && !nbftIsHandled) readNbft(context);
  for (const addParent of context.vlanParents) addParent();

  const bootif = named('BOOTIF').at(-1);
  if (lastValid(named('rd.bootif'), isOn) !== false && bootif) readBootif(bootif, drafts);

  const bootdev = named('bootdev').at(-1);
  const bootDevice = bootdev && parseDevice(unbracket(bootdev.value), bootdev.warn);
  const bootDraft = bootDevice && drafts.forDevice(bootDevice, bootdev.warn);
  if (bootDraft) awaitDevice(bootDraft, context);

  const neednet = options.needsNetwork ? named('rd.neednet').at(-1) : undefined;
  if (neednet && drafts.count === 0 && !hasStoredProfiles()) drafts.forAnyDevice(neednet.warn);
  if (neednet || options.deviceTimeout !== undefined) for (const draft of drafts.all) awaitDevice(draft, context);

  for (const route of named('rd.route')) readRoute(route, drafts, bootDraft);
  readNameServers(named('nameserver'), drafts);
  readChannelDevices(named, drafts);
  readIpv6Off(named, context);
  return bootDevice;
}
