import type { Lab } from '../test/support/network-lab.ts';

export interface Figure {
  readonly title: string;
  readonly unit: string;
}

/** One run in a new lab: a number for each of the row's figures. It throws unless the work was done. */
export type Contender = (lab: Lab) => Promise<number | readonly number[]>;

export interface Row {
  /** One word, by which `npm run bench -- NAME` picks it. */
  readonly name: string;
  readonly figures: readonly Figure[];
  /** By the name to print. The first is ours. */
  readonly contenders: Readonly<Record<string, Contender>>;
  /** Where fewer than usual will do. */
  readonly maxRuns?: number;
  /** Where a slow contender too needs this many. */
  readonly minRuns?: number;
}
