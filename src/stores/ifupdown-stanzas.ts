import type { InterfacesLine } from '../config/ifupdown.ts';
import { type Origin, type Report, reportLeftOut } from './conversion.ts';

export interface Option extends Origin {
  /** With hyphens, for which ifupdown also takes underscores. */
  readonly name: string;
  readonly words: readonly string[];
}

/** An `iface` line with the options under it. ifupdown2 lets it leave out the family and the method. */
export interface Stanza {
  readonly origin: Origin;
  readonly name: string;
  readonly family?: string;
  readonly method?: string;
  readonly options: Option[];
}

export interface Stanzas {
  readonly stanzas: Stanza[];
  /** The interfaces that come up at boot or when they appear. */
  readonly automatic: Set<string>;
}

const WITHOUT_EFFECT = ['no-auto-down', 'no-scripts'];

export function groupStanzas(lines: readonly InterfacesLine[], report: Report): Stanzas {
  const stanzas: Stanza[] = [];
  const automatic = new Set<string>();
  let current: Stanza | undefined;
  for (const { file, line, keyword, words } of lines) {
    const origin = { file, line, subject: keyword };
    if (keyword === 'iface' && words[0] !== undefined) {
      const inherits = words.indexOf('inherits');
      const [name = '', family, method] = inherits < 0 ? words : words.slice(0, inherits);
      const template = stanzas.find(
        (each) => inherits >= 0 && each.name === words[inherits + 1] && each.family === family,
      );
      current = { origin, name, family, method: method ?? template?.method, options: [...(template?.options ?? [])] };
      stanzas.push(current);
    } else if (/^(auto|allow-.+)$/.test(keyword)) {
      current = undefined;
      if (/^(auto|allow-auto|allow-hotplug)$/.test(keyword)) for (const word of words) automatic.add(word);
      else reportLeftOut(report, origin, 'profiles have no classes', 'activate the profile by name instead');
    } else if (keyword === 'mapping' || keyword === 'rename') {
      current = undefined;
      reportLeftOut(report, origin, 'it chooses or renames interfaces', 'match the profile by mac-address or [match]');
    } else if (WITHOUT_EFFECT.includes(keyword)) current = undefined;
    else if (current && current.origin.file === file)
      current.options.push({ ...origin, name: keyword.replaceAll('_', '-'), words });
    else reportLeftOut(report, origin, 'it belongs to no iface line', 'move it under one');
  }
  return { stanzas, automatic };
}
