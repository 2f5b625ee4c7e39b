import { printable } from '../base/text.ts';
import type { Config } from './config.ts';
import { DHCP_PLUGIN } from './device-list.ts';
import { ruleOrder } from './rules.ts';
import { INTERN_PREFIX, ruleKindOf, type Sections } from './sections.ts';

/** Shown as comments where no file sets them. */
const BUILT_IN: readonly (readonly [section: string, key: string, value: string])[] = [
  ['main', 'plugins', 'keyfile'],
  ['main', 'rc-manager', 'auto'],
  ['main', 'auth-polkit', 'true'],
  ['main', 'dhcp', DHCP_PLUGIN],
  ['logging', 'backend', 'journal'],
];

/** NetworkManager's order. Rules come strongest first, so the text means the same when read back as one file. */
function printOrder(sections: Sections): string[] {
  const names = [...new Set([...sections.keys(), ...BUILT_IN.map(([section]) => section)])];
  const isIntern = (name: string): boolean => name.startsWith(INTERN_PREFIX);
  const rules = (['device', 'connection'] as const).flatMap((kind) => [
    ...(sections.has(kind) ? [kind] : []),
    ...ruleOrder(sections, kind).filter((name) => name !== kind && !isIntern(name)),
  ]);
  const plain = names.filter((name) => name !== 'main' && !ruleKindOf(name) && !isIntern(name));
  return ['main', ...plain.sort(), ...rules, ...names.filter(isIntern)];
}

/** The text of `--print-config`. */
export function printConfig({ sections, source }: Config): string {
  const { mainFile, files } = source.layers;
  const lines = [`# NetworkManager configuration: ${[...new Set([mainFile, ...files])].join(', ')}`];
  for (const name of printOrder(sections)) {
    const section = sections.get(name);
    lines.push('', `[${name}]`);
    for (const [home, key, value] of BUILT_IN) if (home === name && !section?.has(key)) lines.push(`# ${key}=${value}`);
    for (const [key, { value }] of section ?? []) lines.push(`${key}=${value.replaceAll('\t', '\\t')}`);
  }
  lines.push('', `# no-auto-default file "${source.noAutoDefaultFile}"`);
  if (source.noAutoDefaultSpecs.length > 0) {
    lines.push(`# no-auto-default specs "${source.noAutoDefaultSpecs.join(',')}"`);
  }
  return `${lines.map(printable).join('\n')}\n`;
}
