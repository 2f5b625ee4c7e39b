import { defaultMetric } from '../links/index.ts';
import { isAutomatic, namesDevice } from '../profiles/predicates.ts';
import type { ActiveConnection } from './device.ts';
import type { Network } from './network.ts';

/** A profile that names its device counts before the link is up, which saves moving routes when it comes. */
const competes = ({ device, ending, entry, profile }: ActiveConnection): boolean =>
  device !== undefined && !ending && (device.link.carrier || (namesDevice(profile) && !isAutomatic(entry)));

/** The metric for the activation's routes. Where it outranks a device that came up sooner, that one's routes move. */
export function routeMetricOf({ context, devices, metrics }: Network, activation: ActiveConnection): number {
  const { hints, booting } = context;
  const { index } = (activation.device ?? activation).link;
  const chosen = metrics.chosenFor(index, activation.effective);
  if (chosen !== undefined) return chosen;
  // The root file system is mounted by now, perhaps through a default route.
  if (hints.networkRoot && !booting) metrics.fixAll();
  const others = [...devices.values()].flatMap(({ current, link }) =>
    current?.device?.link === link && link.index !== index && (metrics.of(link.index) || competes(current))
      ? current
      : [],
  );
  const requests = [activation, ...others].flatMap(({ device, entry, effective }) =>
    device ? { index: device.link.index, facts: device.facts, entry, profile: effective } : [],
  );
  for (const moved of metrics.assign(requests)) {
    const stack = moved === index ? activation.stack : devices.get(moved)?.current?.stack;
    for (const run of stack?.running ?? []) run.invalidate();
  }
  return metrics.of(index)?.effective ?? defaultMetric(activation.profile.connection.type);
}
