// What it takes to go back to a baseline, besides a run with its profiles.

import { messageOf } from '../../src/base/errors.ts';
import type { Log } from '../../src/base/log.ts';
import { writeIfChanged } from '../../src/dns/resolv-files.ts';
import type { ProfileEntry } from '../../src/engine/api.ts';
import { addressKey } from '../../src/engine/ip/keys.ts';
import { removeAddresses } from '../../src/engine/ip/removal.ts';
import { release } from '../../src/engine/links/index.ts';
import { isAutomatic } from '../../src/engine/profiles/predicates.ts';
import { loadIdentity } from '../../src/identity/index.ts';
import type { Platform } from '../../src/platform-api.ts';
import type { Profile } from '../../src/profile/profile.ts';
import { loadProfiles, PROFILE_FOLDERS } from '../../src/profile/store.ts';
import { deviceStatePath } from '../../src/state/device-state.ts';
import { REPORT_PATH } from '../../src/state/paths.ts';
import { type AddressReport, type DeviceReport, readReport } from '../../src/state/report.ts';
import { entriesOf, readApplied } from '../applied-profiles.ts';
import { giveBack, inOrderOfRemoval, unconfigure } from '../flush.ts';
import { resetCard } from '../reset-card.ts';
import { type Baseline, familiesOf } from './baseline.ts';

const entryOf = (entries: readonly ProfileEntry[], device?: DeviceReport): ProfileEntry | undefined =>
  entries.find(({ profile }) => profile.connection.uuid === device?.profile.uuid);

const tuningOf = (profile?: Profile): string => JSON.stringify([profile?.ethernet, profile?.ethtool]);

/** Takes the network from one state to another. A step that fails is reported, and never keeps the rest from running. */
export class Undoing {
  isClean = true;

  constructor(
    private readonly platform: Platform,
    private readonly log: Log,
    private readonly baseline: Baseline,
  ) {}

  /** Removes what is configured on these links, as a flush does, and takes them off the report. */
  async clear(devices: readonly DeviceReport[], profiles: readonly ProfileEntry[]): Promise<void> {
    const { platform, log } = this;
    const { files } = platform;
    const report = readReport(files);
    if (!report || devices.length === 0) return;
    for (const device of inOrderOfRemoval(devices)) {
      await this.#attempt(() => unconfigure(platform, log, device, entryOf(profiles, device)));
      await this.#attempt(() => files.remove(deviceStatePath(device.index)));
    }
    const rest = report.devices.filter(({ name }) => !devices.some((device) => device.name === name));
    await this.#attempt(() => files.replace(REPORT_PATH, `${JSON.stringify({ ...report, devices: rest })}\n`));
  }

  /** Removes those of the trial's changes that a run with the old profiles would leave alone. */
  async beforeRun(networkRoot: boolean): Promise<void> {
    const { platform, log, baseline } = this;
    const { files, kernel } = platform;
    const { devices = [], bareLinks = [], started } = readReport(files) ?? {};
    const [tried, old] = [readApplied(files, started) ?? [], entriesOf(baseline.profiles)];
    const formerly = ({ name }: DeviceReport): DeviceReport | undefined =>
      baseline.devices.find((device) => device.name === name);
    const added = devices.filter((device) => !formerly(device));
    for (const device of devices) {
      const [link, now, then] = [
        kernel.links.get(device.index),
        entryOf(tried, device),
        entryOf(old, formerly(device)),
      ];
      const gained = {
        dcb: then?.profile.dcb ? undefined : now?.profile.dcb,
        sriov: then?.profile.sriov ? undefined : now?.profile.sriov,
      };
      if (link) await this.#attempt(() => resetCard({ platform, log }, link, gained, true));
    }
    await this.clear(added, tried);
    for (const bare of bareLinks) {
      const before = baseline.links.find(({ index }) => index === bare.index);
      if (before?.up === false) await this.#attempt(() => giveBack(platform, log, bare));
    }

    for (const device of devices) {
      const [link, before, profile] = [
        kernel.links.get(device.index),
        formerly(device),
        entryOf(tried, device)?.profile,
      ];
      if (!link || !before) continue;
      if (profile && !device.owned && tuningOf(profile) !== tuningOf(entryOf(old, before)?.profile)) {
        const identity = loadIdentity(platform, { persist: false });
        await this.#attempt(() => release({ platform, log, identity, profile, name: link.name }, link));
      }
      // Under a network root a run removes no address. Those of the trial cannot be the root's.
      const known = familiesOf(before).flatMap(({ addresses }) => addresses);
      const isKnown = (address: AddressReport): boolean =>
        known.some(
          (each) =>
            addressKey(each) === addressKey(address) || (each.origin !== 'static' && each.origin === address.origin),
        );
      const extra = familiesOf(device)
        .flatMap(({ addresses }) => addresses)
        .filter((address) => address.origin !== 'link-local' && !isKnown(address))
        .filter(
          (address) =>
            !baseline.links.some((each) => each.foreignAddresses.some((own) => own.address === address.address)),
        );
      if (networkRoot) await this.#attempt(() => removeAddresses({ platform, log }, link, extra));
    }

    // The state files have the metrics and the leases that the links had.
    for (const { name, index, stateFile } of baseline.links) {
      if (stateFile !== undefined && kernel.linkNamed(name)?.index === index)
        await this.#attempt(() => files.replace(deviceStatePath(index), stateFile));
    }
    for (const stored of loadProfiles(files, { run: PROFILE_FOLDERS.run, etc: '', lib: '' }).profiles) {
      const isNew = isAutomatic(stored) && added.some(({ profile }) => profile.uuid === stored.profile.connection.uuid);
      if (isNew) await this.#attempt(() => files.remove(stored.path));
    }
  }

  /** Gives back what other programs had configured, and lost when a link went down or was deleted. */
  async afterRun(): Promise<void> {
    const { platform, baseline } = this;
    const { files, kernel, host } = platform;
    const indexes = new Map([[0, 0]]);
    for (const { name, index, up, mtu, controller, foreignAddresses } of baseline.links) {
      const link = kernel.linkNamed(name);
      if (!link) continue;
      indexes.set(index, link.index);
      const wanted = kernel.linkNamed(controller ?? '')?.index;
      if (wanted !== undefined && link.controller === undefined)
        await this.#attempt(() => kernel.changeLink(link.index, { controller: wanted }));
      if (link.mtu !== mtu) await this.#attempt(() => kernel.changeLink(link.index, { mtu }));
      if (up && !link.up) await this.#attempt(() => kernel.changeLink(link.index, { up }));
      const present = new Set(kernel.addresses(link.index).map(addressKey));
      for (const address of foreignAddresses.filter((each) => !present.has(addressKey(each))))
        await this.#attempt(() => kernel.setAddress(link.index, address));
    }
    // A gateway may be reachable only through another of these routes.
    for (const route of baseline.foreignRoutes.toSorted((a, b) => Number(!b.gateway) - Number(!a.gateway))) {
      const index = indexes.get(route.index);
      const nextHops = route.nextHops?.map((hop) => ({ ...hop, index: indexes.get(hop.index) ?? hop.index }));
      if (index !== undefined) await this.#attempt(() => kernel.addRoute({ ...route, index, nextHops }));
    }
    if (host.hostname() !== baseline.hostname) await this.#attempt(() => host.setHostname(baseline.hostname));
    const { path, text } = baseline.resolvConf ?? {};
    if (path !== undefined)
      await this.#attempt(() => (text === undefined ? files.remove(path) : writeIfChanged(files, path, text, false)));
  }

  async #attempt(step: () => unknown): Promise<void> {
    try {
      await step();
    } catch (error) {
      this.log('error', 'CORE', messageOf(error));
      this.isClean = false;
    }
  }
}
