import { shellBoolean, type Variable } from '../config/ifcfg.ts';
import type { Conversion, Origin } from './conversion.ts';

export interface Assignment extends Origin {
  readonly value: string;
}

/** How a variable's text becomes a property's. */
export type Translation = 'text' | 'boolean' | 'negated' | 'words';

export type VariableTable = Readonly<Record<string, readonly [property: string, translation?: Translation]>>;

/** The variables of one file. It notes which have been read, so that the rest can be reported. */
export class Variables {
  readonly #all: ReadonlyMap<string, Variable>;
  readonly #read = new Set<string>();

  constructor(all: ReadonlyMap<string, Variable>) {
    this.#all = all;
  }

  /** An empty value counts as none. */
  take(name: string): Assignment | undefined {
    this.#read.add(name);
    const variable = this.#all.get(name);
    return variable?.value ? { ...variable, subject: name } : undefined;
  }

  text(name: string): string | undefined {
    return this.take(name)?.value;
  }

  boolean(name: string): boolean | undefined {
    return shellBoolean(this.text(name));
  }

  /** The numbers that follow `stem` in a name, in order. A name with no number comes first, as ''. */
  suffixes(stem: string): string[] {
    const suffixes = [...this.#all.keys()].flatMap((name) => (name.startsWith(stem) ? name.slice(stem.length) : []));
    return suffixes.filter((suffix) => /^\d*$/.test(suffix)).sort((a, b) => Number(a || -1) - Number(b || -1));
  }

  /** Sets the property of each variable in the table that the file has. */
  translate(table: VariableTable, conversion: Conversion): void {
    for (const [name, [property, translation = 'text']] of Object.entries(table)) {
      const assignment = this.take(name);
      if (!assignment) continue;
      const { value } = assignment;
      const flag = shellBoolean(value);
      if (translation === 'words') conversion.append(property, value.split(/[\s,]+/).filter(Boolean), assignment);
      else if (translation === 'text' || flag === undefined) conversion.set(property, value, assignment);
      else conversion.set(property, translation === 'negated' ? !flag : flag, assignment);
    }
  }

  get unread(): Assignment[] {
    return [...this.#all.keys()].filter((name) => !this.#read.has(name)).flatMap((name) => this.take(name) ?? []);
  }
}
