import type { DeviceFacts } from '../net/link.ts';
import type { DeviceList } from './device-list.ts';
import { SectionReader } from './section-reader.ts';
import { type Report, type RuleKind, ruleKindOf, type Sections } from './sections.ts';
import { isListed } from './spec-list.ts';

/** A `[connection*]` or `[device*]` section. */
export interface Rule<Values> {
  readonly section: string;
  /** Absent means every device. */
  readonly devices?: DeviceList;
  readonly isFinal: boolean;
  readonly values: Values;
}

/** Section names in the order they are consulted: the plain `[connection]` or `[device]` comes last. */
export function ruleOrder(sections: Sections, kind: RuleKind): string[] {
  const named = [...sections.keys()].filter((name) => name !== kind && ruleKindOf(name) === kind).reverse();
  return sections.has(kind) ? [...named, kind] : named;
}

export const readRules = <Values>(
  sections: Sections,
  kind: RuleKind,
  report: Report,
  readValues: (reader: SectionReader) => Values,
): Rule<Values>[] =>
  ruleOrder(sections, kind).map((section) => {
    const reader = new SectionReader(sections, section, report);
    return {
      section,
      devices: reader.raw('match-device') === undefined ? undefined : reader.devices('match-device'),
      isFinal: reader.boolean('stop-match') ?? false,
      values: readValues(reader),
    };
  });

/** The rules for this device, strongest first, up to one with `stop-match`. */
export function rulesFor<Values>(rules: readonly Rule<Values>[], facts: DeviceFacts): Rule<Values>[] {
  const matching: Rule<Values>[] = [];
  for (const rule of rules) {
    if (rule.devices && !isListed(rule.devices, facts)) continue;
    matching.push(rule);
    if (rule.isFinal) break;
  }
  return matching;
}
