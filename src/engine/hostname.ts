import { messageOf } from '../base/errors.ts';
import { isHostname } from '../net/dns-name.ts';
import type { Ip } from '../net/ip.ts';
import { INITRD_DIRECTORY } from '../state/paths.ts';
import type { Activation } from './activation.ts';
import type { Context } from './context.ts';
import type { FamilyRun } from './ip/family.ts';

const DEFAULT_PRIORITY = 100;

const isSpecific = (name: string): boolean => isHostname(name) && !/^localhost6?(\.localdomain6?)?$/i.test(name);

interface Candidate {
  readonly activation: Activation;
  readonly run: FamilyRun;
  readonly priority: number;
}

/** By `hostname.priority`, where a negative one shuts out all higher ones; then default routes, then age. */
function candidatesOf(activations: Iterable<Activation>): Candidate[] {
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

/** The kernel's host name: a configured one, else a lease's, else what DNS says of our address. */
export class Hostname {
  readonly #context: Context;
  readonly #changed: () => void;
  #configured: { readonly name: string | undefined } | undefined;
  /** The name to go back to. */
  #original: string | undefined;
  #lastSet: string | undefined;
  #refused: string | undefined;
  #lookup: { readonly address: Ip; name?: string } | undefined;

  constructor(context: Context, changed: () => void) {
    this.#context = context;
    this.#changed = changed;
  }

  /** In an initrd, /etc/hostname is a copy from whichever machine built the image, so the arguments win there. */
  get configured(): string | undefined {
    const paths = ['/etc/hostname', `${INITRD_DIRECTORY}/hostname`];
    if (this.#context.mode === 'initrd') paths.reverse();
    this.#configured ??= { name: paths.map((path) => this.#read(path)).find(isSpecific) };
    return this.#configured.name;
  }

  reread(): void {
    this.#configured = undefined;
  }

  update(activations: Iterable<Activation>): void {
    const { config, platform, log } = this.#context;
    if (config.main.hostnameMode === 'none') return;
    const current = platform.host.hostname();
    if (current !== this.#lastSet) this.#original = current;
    const name = this.configured ?? this.#learnt(candidatesOf(activations)) ?? this.#original;
    if (name === undefined || name === current) return;
    try {
      platform.host.setHostname(name);
      this.#lastSet = name;
      log('info', 'DNS', `the host name is now ${name}`);
      this.#changed();
    } catch (error) {
      if (name !== this.#refused) log('warning', 'DNS', messageOf(error));
      this.#refused = name;
    }
  }

  #read(path: string): string {
    try {
      return /^[ \t]*([^#\s]+)/m.exec(this.#context.platform.files.readText(path) ?? '')?.[1] ?? '';
    } catch {
      return '';
    }
  }

  #learnt(candidates: readonly Candidate[]): string | undefined {
    const { config, booting, platform } = this.#context;
    const allows = ({ activation }: Candidate, source: 'from-dhcp' | 'from-dns-lookup'): boolean =>
      activation.effective.hostname?.[source] !== 0;
    const leased = candidates.map((each) => (allows(each, 'from-dhcp') ? each.run.desired.hostname : undefined));
    const name = leased.find((each) => each !== undefined && isSpecific(each));
    // A boot never waits for a name server.
    if (name !== undefined || booting || config.main.hostnameMode === 'dhcp' || isSpecific(this.#original ?? ''))
      return name;

    const address = candidates
      .filter((each) => allows(each, 'from-dns-lookup') && each.run.desired.nameServers.length > 0)
      .flatMap(({ run }) => run.desired.addresses)
      .find(({ origin }) => origin !== 'link-local')?.address;
    if (address === undefined || !this.#context.stays) return undefined;
    if (address !== this.#lookup?.address) {
      const lookup: { address: Ip; name?: string } = { address };
      this.#lookup = lookup;
      void platform.sockets.reverse(address).then((found) => {
        lookup.name = found !== undefined && found !== address && isSpecific(found) ? found : undefined;
        if (lookup.name !== undefined) this.#context.republish();
      });
    }
    return this.#lookup?.name;
  }
}
