/** What `[dcb]` asks of lldpad, as the arguments that follow `sc LINK` in dcbtool(8). */
import type { Values } from '../profile/profile.ts';

export type Dcb = Values<'dcb'>;

const ENABLE = 1;
const ADVERTISE = 2;
const APPLICATIONS = ['fcoe', 'iscsi', 'fip'] as const;
const PRIORITIES = 8;

export const isEnabled = (flags = 0): boolean => (flags & ENABLE) !== 0;

/** The three flags are enable, advertise and willing, from the lowest bit up. */
const flagWords = (flags = 0): string[] => ['e', 'a', 'w'].map((letter, bit) => `${letter}:${(flags >> bit) & 1}`);

const perPriority = (values: readonly number[] = []): number[] =>
  Array.from({ length: PRIORITIES }, (_, at) => values[at] ?? 0);

const digits = (values?: readonly number[]): string =>
  perPriority(values)
    .map((value) => value.toString(16))
    .join('');

const UNLIMITED_GROUP = 15;

/** lldpad refuses a share of 0, which is what a profile has by default, for any priority outside the unlimited group. */
function sharesWithinGroups({ 'priority-bandwidth': shares, 'priority-group-id': groups }: Dcb): number[] {
  if (shares?.some((share) => share > 0)) return perPriority(shares);
  return perPriority(groups).map((group) => (group === UNLIMITED_GROUP ? 0 : 100));
}

/** A feature that the profile does not enable is switched off, so the commands do not depend on an earlier state. */
export function featureCommands(dcb: Dcb): string[][] {
  const command = (feature: string, flags: number | undefined, ...values: string[]): string[] => [
    feature,
    ...flagWords(flags),
    ...(isEnabled(flags) ? values : []),
  ];
  const flagsOf = (name: (typeof APPLICATIONS)[number]): number => {
    const flags = dcb[`app-${name}-flags`] ?? 0;
    return isEnabled(flags) ? flags : 0;
  };
  // lldpad keeps one `enable` and one `willing` for all applications, so a later command would undo an earlier one.
  const shared = APPLICATIONS.reduce((all, name) => all | flagsOf(name), 0) & ~ADVERTISE;
  return [
    ...APPLICATIONS.map((name) => {
      const priority = dcb[`app-${name}-priority`] ?? -1;
      const mask = priority < 0 || !flagsOf(name) ? [] : [`appcfg:${(1 << priority).toString(16).padStart(2, '0')}`];
      return command(`app:${name}`, shared | flagsOf(name), ...mask);
    }),
    command('pfc', dcb['priority-flow-control-flags'], `pfcup:${digits(dcb['priority-flow-control'])}`),
    command(
      'pg',
      dcb['priority-group-flags'],
      `pgid:${digits(dcb['priority-group-id'])}`,
      `pgpct:${perPriority(dcb['priority-group-bandwidth'])}`,
      `uppct:${sharesWithinGroups(dcb)}`,
      `strict:${digits(dcb['priority-strict-bandwidth'])}`,
      `up2tc:${digits(dcb['priority-traffic-class'])}`,
    ),
  ];
}
