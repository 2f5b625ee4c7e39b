import { messageOf } from '../../base/errors.ts';
import { readOptional } from '../../base/files.ts';
import { isDomainName, shortenHostname } from '../../net/dns-name.ts';
import type { Ip } from '../../net/ip.ts';
import { INITRD_DIRECTORY } from '../../state/paths.ts';
import type { Context } from '../context.ts';
import type { ActiveConnection } from '../device/device.ts';
import type { FamilyRun } from '../ip/family.ts';

const DEFAULT_PRIORITY = 100;

/** This is false for the placeholders that a machine has until it is named. */
const isSpecific = (name: string): boolean => isDomainName(name) && !/^localhost6?(\.localdomain6?)?\.?$/i.test(name);

interface Candidate {
  readonly activation: ActiveConnection;
  readonly run: FamilyRun;
  readonly priority: number;
}

/** Sorts by `hostname.priority`, then by having a default route, then by age. A negative priority excludes higher ones. */
function candidatesOf(activations: Iterable<ActiveConnection>): Candidate[] {
  const routes = ({ run }: Candidate): number => Number(run.desired.gateway !== undefined);
  const all = [...activations]
    .flatMap((activation) => {
      const priority = activation.effective.hostname?.priority || DEFAULT_PRIORITY;
      const runs = activation.ending ? [] : (activation.stack?.families ?? []);
      return runs.map((run) => ({ activation, run, priority }));
    })
    .filter(({ run }) => run.desired.addresses.length > 0)
    .filter((candidate) => candidate.activation.effective.hostname?.['only-from-default'] !== 1 || routes(candidate))
    .sort((a, b) => a.priority - b.priority || routes(b) - routes(a));
  const best = all[0]?.priority ?? 0;
  return best < 0 ? all.filter(({ priority }) => priority === best) : all;
}

/** `key` has the addresses and name servers that the look-up was started for. */
type Lookup = { readonly key: string };

/** Sets the kernel's host name: to the configured one, else a lease's, else what DNS says of our address. */
export class Hostname {
  /** The name from /etc/hostname or the kernel arguments. */
  configured: string | undefined;
  /** The name to go back to. */
  #original: string | undefined;
  /** The kernel's name and the configured one, as the last update left them. */
  #last: { readonly name: string; readonly configured: string | undefined } | undefined;
  /** Someone has named the machine while we ran. Only a change of the configured name overrules that. */
  #isSetByOthers = false;
  #refused: string | undefined;
  #lookup: Lookup | undefined;
  #fromDns: { readonly name: string; readonly address: Ip } | undefined;

  constructor(
    private readonly context: Context,
    private readonly changed: () => void,
  ) {
    this.reread();
  }

  reread(): void {
    const paths = ['/etc/hostname', `${INITRD_DIRECTORY}/hostname`];
    if (this.context.behavior.prefersBootHostname) paths.reverse();
    const texts = paths.map((path) => readOptional(this.context.platform.files, path) ?? '');
    this.configured = texts.map((text) => shortenHostname(/^[ \t]*([^#\s]+)/m.exec(text)?.[1] ?? '')).find(isSpecific);
  }

  update(activations: Iterable<ActiveConnection>): void {
    const { config, platform, booting } = this.context;
    const lookup = this.#lookup;
    this.#lookup = undefined;
    if (config.main.hostnameMode === 'none') return;
    // The runner does not watch the file, and provisioning may have written it since.
    if (!booting) this.reread();
    const { configured } = this;
    const current = platform.host.hostname();
    if (current !== this.#last?.name) {
      this.#original = current;
      this.#isSetByOthers = this.#last !== undefined && isSpecific(current);
    }
    if (configured !== this.#last?.configured) this.#isSetByOthers = false;
    // systemd leaves the underscores out as it sets the name from the same file.
    const isKept = this.#isSetByOthers || current === configured?.replaceAll('_', '');
    const name = isKept ? current : (configured ?? this.#learnt(candidatesOf(activations), lookup) ?? this.#original);
    const isChanged = name !== undefined && name !== current && this.#set(name);
    this.#last = { name: isChanged ? name : current, configured };
    if (isChanged) this.changed();
  }

  #set(name: string): boolean {
    const { platform, log } = this.context;
    try {
      platform.host.setHostname(name);
      log('info', 'DNS', `the host name is now ${name}`);
      return true;
    } catch (error) {
      if (name !== this.#refused) log('warning', 'DNS', messageOf(error));
      this.#refused = name;
      return false;
    }
  }

  #learnt(candidates: readonly Candidate[], earlier: Lookup | undefined): string | undefined {
    const { config, booting, stays } = this.context;
    const allows = ({ activation }: Candidate, source: 'from-dhcp' | 'from-dns-lookup'): boolean =>
      activation.effective.hostname?.[source] !== 0;
    const leased = candidates.map((each) => (allows(each, 'from-dhcp') ? each.run.desired.hostname : undefined));
    const name = leased.find((each) => each !== undefined && isSpecific(each));
    // A boot never waits for a name server.
    if (name !== undefined || booting || !stays) return name;
    if (config.main.hostnameMode === 'dhcp' || isSpecific(this.#original ?? '')) return undefined;

    const nameServers = candidates.flatMap(({ run }) => run.desired.nameServers);
    const addresses = candidates
      .filter((each) => allows(each, 'from-dns-lookup') && each.run.desired.nameServers.length > 0)
      .flatMap(
        ({ run }) =>
          run.desired.addresses.find(({ origin }) => origin !== 'link-local' && origin !== 'clat')?.address ?? [],
      );
    const key = [...addresses, ...nameServers].join(' ');
    if (addresses.length > 0) this.#lookup = earlier?.key === key ? earlier : this.#lookUp(key, addresses);
    return this.#fromDns && addresses.includes(this.#fromDns.address) ? this.#fromDns.name : undefined;
  }

  #lookUp(key: string, addresses: readonly Ip[]): Lookup {
    const { context } = this;
    const lookup: Lookup = { key };
    const accept = (name: string, address: Ip): boolean => {
      if (!isSpecific(name)) return false;
      if (lookup === this.#lookup) this.#fromDns = { name, address };
      context.republish();
      return true;
    };
    import('./reverse-lookup.ts')
      .then(({ lookUpName }) => lookUpName(context, addresses, accept, () => lookup === this.#lookup))
      .catch((error) => context.log('warning', 'DNS', `cannot look the host name up: ${messageOf(error)}`));
    return lookup;
  }
}
