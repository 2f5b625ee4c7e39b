import type { Core } from '../src/engine/core.ts';
import type { ActiveConnection } from '../src/engine/device/device.ts';
import type { FamilyRun } from '../src/engine/ip/family.ts';
import { isAutomatic } from '../src/engine/profiles/predicates.ts';
import type { Verdict } from '../src/engine/readiness/readiness.ts';
import { devicesFor } from '../src/engine/readiness/status.ts';

const CARD_TYPES = ['ethernet', 'veth', 'infiniband', 'wifi'];

/** Nearly every server has a port with no cable, and no process should stay for its automatic profile. */
const isSpareCard = ({ entry, device }: ActiveConnection): boolean => isAutomatic(entry) && !device?.link.carrier;

/** Whether a switch, a server or a card that comes late would still give the run something to configure. */
export function hasWorkLeft(core: Core, verdict: Verdict): boolean {
  if (!verdict.ready || verdict.warnings.length > 0) return true;
  const activations = core.all.filter((activation) => !isSpareCard(activation));
  if (activations.some(({ phase }) => phase !== 'activated')) return true;
  // The other family may carry a profile whose DHCP server is late. The kernel hears a late router by itself.
  const runs = activations.flatMap(({ stack }) => stack?.families ?? []);
  const usesDhcp = ({ family, method }: FamilyRun): boolean => method === (family === 4 ? 'auto' : 'dhcp');
  if (runs.some((run) => usesDhcp(run) && !run.leaseOptions)) return true;
  // A run does not wait for the card of a stored profile, but its driver may just be slow to load.
  if ([...core.catalog.wanted].some((entry) => devicesFor(core.network, entry).length === 0)) return true;
  const devices = [...core.devices.values()];
  // An automatic profile is made only once its card is there and udev has finished with it.
  return (
    !devices.some(({ facts }) => CARD_TYPES.includes(facts.type)) ||
    devices.some(({ managed }) => managed.by === 'udev-pending')
  );
}
