import { formatDiagnostic } from '../../../src/base/diagnostic.ts';
import { UsageError } from '../../../src/base/errors.ts';
import type { Card } from '../../../src/engine/device/matching.ts';
import { FAMILIES } from '../../../src/net/ip.ts';
import { isOvsMember } from '../../../src/profile/open-vswitch.ts';
import { type DryRun, dryRun } from '../dry-run.ts';
import type { Answer, InspectRequest } from '../request.ts';
import { loadSetup, type Setup } from '../setup.ts';
import { diagnosticShape, profileShape } from '../shapes.ts';
import { Comparison, learningsOf } from './changes.ts';
import { PlannedLinks } from './links.ts';
import { PlannedSwitch } from './open-vswitch.ts';
import { entryOn, whyChosen, whyUnused } from './reasons.ts';
import { type DevicePlan, type Plan, planLines } from './text.ts';
import { waitsOf } from './waits.ts';

async function planFor(
  card: Card,
  outcome: DryRun,
  comparison: Comparison,
  links: PlannedLinks,
  { enabled }: Setup,
): Promise<DevicePlan> {
  const { link, facts, managed } = card;
  const entry = entryOn(outcome, card);
  const profile = links.profileOf(card);
  return {
    name: link.name,
    type: facts.type,
    mac: facts.mac,
    managed: managed.managed,
    profile: entry && profileShape(entry.profile.connection, entry.path),
    conditional: outcome.contenders.has(card),
    reason: enabled ? whyChosen(outcome, card) : 'networking is switched off',
    changes: await comparison.changesOf(card, profile, links.differencesOf(card)),
    learns: profile ? learningsOf(profile) : [],
    nameServers: FAMILIES.flatMap((family) => profile?.[`ipv${family}`]?.dns ?? []),
  };
}

export async function plan(request: InspectRequest): Promise<Answer> {
  const setup = loadSetup(request);
  const { mode, enabled, hints, profiles, argumentDiagnostics, fileDiagnostics, configurationError } = setup;
  if (configurationError) throw new UsageError(formatDiagnostic(configurationError));
  const outcome = dryRun(setup, await request.openKernel(), profiles);
  const all = outcome.view.catalog.all.map(({ profile }) => profile);
  const plannedSwitch = all.some(isOvsMember)
    ? new PlannedSwitch({ host: await request.openHost(), files: setup.files, isImpatient: true }, all)
    : undefined;
  const comparison = new Comparison(outcome, setup.config, plannedSwitch);
  const links = new PlannedLinks(outcome, setup.config);
  const devices: DevicePlan[] = [];
  for (const card of outcome.cards) devices.push(await planFor(card, outcome, comparison, links, setup));
  const used = new Set(outcome.cards.map((card) => entryOn(outcome, card)));
  const json: Plan = {
    mode,
    wait: request.wait,
    enabled,
    devices,
    unused: (enabled ? profiles : [])
      .filter((entry) => !used.has(entry))
      .map((entry) => ({
        profile: profileShape(entry.profile.connection, entry.path),
        reason: whyUnused(outcome, entry),
      })),
    waits: waitsOf(outcome, links, setup, request.wait),
    rootServers: hints.rootServers.map(({ host, port }) => ({ host, port })),
    diagnostics: [...argumentDiagnostics, ...fileDiagnostics, ...(plannedSwitch?.diagnostics ?? [])].map(
      diagnosticShape,
    ),
  };
  return { status: setup.seesAllProfiles ? 0 : 2, json, lines: planLines(json) };
}
