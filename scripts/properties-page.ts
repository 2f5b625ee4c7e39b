// Usage: node --import tsx scripts/properties-page.ts
// Rewrites docs/properties.md from the schema table.
import { writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { BOND_OPTIONS, expectedOfBondOption } from '../src/profile/bond-options.ts';
import {
  isApplied,
  type Property,
  propertiesOf,
  SETTING_NAMES,
  type SettingName,
  settingOf,
} from '../src/profile/schema/index.ts';
import { ROUTE_ATTRIBUTES } from '../src/profile/syntax/route.ts';
import { expectedOf, isList } from '../src/profile/syntax/value.ts';

export const PAGE_PATH = fileURLToPath(new URL('../docs/properties.md', import.meta.url));

const INTRODUCTION = `# Properties

Every setting and property that a [profile](profiles.md) can hold. \`nm-settings-nmcli(5)\` says what each one means.
This page is generated from \`src/profile/schema/\` by \`node --import tsx scripts/properties-page.ts\`.

- A property that is not **applied** has no effect on the network. It is still read, checked and written back, and
  \`nm-configure check\` warns of it.
- **Needs hardware** marks one that is passed on to the card's driver, but whose effect no test has shown, as no emulated
  card has the feature. It does not count as applied: see [what was tested](cards.md#what-was-tested).
- † marks a property to which a \`[connection*]\` section of \`NetworkManager.conf\` can give another default.
- Where numbers have names, either may be written. NetworkManager reads only the numbers, except for
  \`ipv6.addr-gen-mode\`.
`;

const SYNTAX: Partial<Record<Property['row']['kind'], string>> = {
  addresses: '`addressN=ADDRESS/LENGTH`',
  routes: '`routeN=DESTINATION/LENGTH[,GATEWAY[,METRIC]]`, with [options](#route-options) in `routeN_options`',
  'routing-rules': '`routing-ruleN=priority NUMBER …`, as for `ip rule add`',
  'wireguard-peers': 'a `[wireguard-peer.PUBLIC-KEY]` section for each',
  'in-team-config': 'no key: it goes in the JSON of `config`',
  bytes: 'text, or decimal bytes each followed by `;`',
  certificate: 'a path, or a `file:`, `pkcs11:` or `data:` URI',
};

const code = (text: string): string => `\`${text}\``;
const tableRow = (cells: readonly string[]): string =>
  `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |\n`;
const table = (heads: readonly string[], rows: readonly string[][]): string =>
  [heads, heads.map(() => '---'), ...rows].map(tableRow).join('');

function valuesCell(property: Property): string {
  const { setting, row } = property;
  if (setting === 'bond') return 'a key for each of the [bond options](#bond-options)';
  if (row.map?.prefix) return `keys that start with ${code(row.map.prefix)}`;
  if (row.map) return `any other key in ${code(`[${row.map.section ?? setting}]`)}`;
  const values = SYNTAX[row.kind] ?? `${isList(row) ? 'list: ' : ''}${expectedOf(property)}`;
  return row.secret ? `secret: ${values}` : values;
}

function appliedCell(property: Property): string {
  if (!isApplied(property)) return 'no';
  if (property.row.needsHardware ?? settingOf(property.setting).needsHardware) return 'needs hardware';
  const exceptions = property.row.unappliedValues?.map((value) => code(String(value)));
  return exceptions ? `yes, except ${exceptions.join(', ')}` : 'yes';
}

function propertyRow(property: Property): string[] {
  const { alias, defaultable, default: fallback } = property.row;
  const name = `${code(property.name)}${alias ? ` or ${code(alias)}` : ''}${defaultable ? ' †' : ''}`;
  const shown = fallback === undefined || typeof fallback === 'object' ? '' : String(fallback);
  return [name, valuesCell(property), shown, appliedCell(property)];
}

function settingSection(name: SettingName): string {
  const { busName, role, applied } = settingOf(name);
  const notes = [
    role === 'type' && (applied ? 'A profile type.' : 'A profile type that is kept but cannot be activated.'),
    busName && `Also spelled ${code(busName)}.`,
  ].filter(Boolean);
  const rows = propertiesOf(name).map(propertyRow);
  const body = rows.length > 0 ? table(['Property', 'Values', 'Default', 'Applied'], rows) : 'It has no properties.\n';
  return `## ${name}\n\n${notes.length > 0 ? `${notes.join(' ')}\n\n` : ''}${body}`;
}

export function propertiesPage(): string {
  const settings = SETTING_NAMES.toSorted();
  const contents = (applied: boolean, needsHardware?: true): string =>
    settings
      .filter((name) => settingOf(name).applied === applied && settingOf(name).needsHardware === needsHardware)
      .map((name) => `[${name}](#${name})`)
      .join(', ');
  const bondOptions = Array.from(BOND_OPTIONS, ([name, option]) => [
    code(name),
    expectedOfBondOption(option),
    option.modes?.join(', ') ?? 'all',
  ]);
  const routeOptions = Object.entries(ROUTE_ATTRIBUTES).map(([name, { expected, family }]) => [
    code(name),
    expected,
    family ? `IPv${family}` : 'both',
  ]);
  return [
    INTRODUCTION,
    `Applied settings: ${contents(true)}.\n`,
    `Settings that need hardware to be shown: ${contents(true, true)}.\n`,
    `Settings that are only kept: ${contents(false)}.\n`,
    ...settings.map(settingSection),
    `## Bond options\n\n${table(['Option', 'Values', 'Modes'], bondOptions)}`,
    `## Route options\n\n${table(['Option', 'Values', 'Family'], routeOptions)}`,
  ].join('\n');
}

if (process.argv[1] === fileURLToPath(import.meta.url)) writeFileSync(PAGE_PATH, propertiesPage());
