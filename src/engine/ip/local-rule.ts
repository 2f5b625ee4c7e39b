import type { Family } from '../../net/ip.ts';
import { LOCAL_TABLE, type RoutingRule } from '../../net/ip-config.ts';
import type { ApplierHost } from './host.ts';
import { localRule } from './removal.ts';

/** One profile's part in `replace-local-rule`. The kernel's rule stays away for as long as any profile asks for that. */
export class LocalRule {
  /** Its entry in `sharedRules` lists the profiles that want it gone, and exists for as long as it is. */
  readonly #key: string;
  /** An earlier process may have removed it. */
  #mayBeMissing: boolean;

  constructor(
    private readonly host: ApplierHost,
    private readonly family: Family,
  ) {
    this.#key = `without local rule ${family}`;
    this.#mayBeMissing =
      host.effective[`ipv${family}`]?.['replace-local-rule'] === 0 ||
      host.inherited(family).rules.some(leadsToLocalTable);
  }

  /** `rules` are the profile's own, among which the replacement may be. */
  async set(replaces: boolean, rules: readonly RoutingRule[]): Promise<void> {
    const { context, link } = this.host;
    const { kernel } = context.platform;
    const holders = context.sharedRules.get(this.#key);
    const isReplaced = rules.some(leadsToLocalTable);
    // Without a replacement no packet reaches this host, and so a network root would hang.
    if (replaces && (isReplaced || !context.hints.networkRoot)) {
      if (holders?.has(this)) return;
      context.sharedRules.set(this.#key, (holders ?? new Set()).add(this));
      const warning = `replace-local-rule removes the rule for the local table, and the profile has none in its place`;
      const fix = `unless another profile has one, add a routing rule for table ${LOCAL_TABLE}`;
      if (!isReplaced) context.log('warning', `IP${this.family}`, `${link.name}: ${warning}; ${fix}`);
      return kernel.deleteRule(localRule(this.family));
    }
    this.relinquish();
    const isMissing = holders ? holders.size === 0 : this.#mayBeMissing;
    this.#mayBeMissing = false;
    if (!isMissing) return;
    context.sharedRules.delete(this.#key);
    return kernel.addRule(localRule(this.family));
  }

  relinquish(): void {
    this.host.context.sharedRules.get(this.#key)?.delete(this);
  }
}

const leadsToLocalTable = ({ table }: RoutingRule): boolean => table === LOCAL_TABLE;
