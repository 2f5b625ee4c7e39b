import type { Dictionary } from '../bus/message.ts';

/** Where teamd's JSON has each property. */
const PLACES: Readonly<Record<string, string>> = {
  'lacp-key': 'lacp_key',
  'lacp-prio': 'lacp_prio',
  'link-watchers': 'link_watch',
  'mcast-rejoin-count': 'mcast_rejoin.count',
  'mcast-rejoin-interval': 'mcast_rejoin.interval',
  'notify-peers-count': 'notify_peers.count',
  'notify-peers-interval': 'notify_peers.interval',
  prio: 'prio',
  'queue-id': 'queue_id',
  runner: 'runner.name',
  'runner-active': 'runner.active',
  'runner-agg-select-policy': 'runner.agg_select_policy',
  'runner-fast-rate': 'runner.fast_rate',
  'runner-hwaddr-policy': 'runner.hwaddr_policy',
  'runner-min-ports': 'runner.min_ports',
  'runner-sys-prio': 'runner.sys_prio',
  'runner-tx-balancer': 'runner.tx_balancer.name',
  'runner-tx-balancer-interval': 'runner.tx_balancer.balancing_interval',
  'runner-tx-hash': 'runner.tx_hash',
  sticky: 'sticky',
};

const watcherOf = (entries: Dictionary): object =>
  Object.fromEntries(Object.entries(entries).map(([key, { value }]) => [key.replaceAll('-', '_'), value]));

/** A client that set single properties sends those and no JSON, but a keyfile holds only the JSON. */
export function teamConfig(properties: ReadonlyMap<string, unknown>): string | undefined {
  const config: Record<string, unknown> = {};
  for (const [name, value] of properties) {
    if (Array.isArray(value) && value.length === 0) continue;
    const keys = (PLACES[name] ?? name).split('.');
    let parent = config;
    for (const key of keys.slice(0, -1)) {
      parent[key] ??= {};
      parent = parent[key] as Record<string, unknown>;
    }
    parent[keys.at(-1) ?? name] = name === 'link-watchers' ? (value as Dictionary[]).map(watcherOf) : value;
  }
  return Object.keys(config).length > 0 ? JSON.stringify(config) : undefined;
}
