export interface Option {
  /**
   * `flag`: true when present. `text` and `number`: the last value given. `list`: every value given.
   * `optional`: `--name=TEXT` is the text, and a bare `--name` is `true`.
   */
  readonly type: 'flag' | 'text' | 'number' | 'list' | 'optional';
  readonly describe: string;
  /** One letter. */
  readonly short?: string;
  readonly choices?: readonly string[];
  /** Shown in the help. The caller applies it. */
  readonly defaultDescription?: string;
  /** Accepted, but left out of the help. */
  readonly hidden?: boolean;
}

export type OptionTable = Readonly<Record<string, Option>>;

export interface Positional {
  readonly name: string;
  readonly describe: string;
  readonly required?: boolean;
  /** Takes all remaining words. */
  readonly many?: boolean;
}

export interface Command {
  readonly describe: string;
  readonly positionals?: readonly Positional[];
}

/** Every program also has `--help`, `--version` and `--completion`. Options apply to all of its commands. */
export interface Program {
  readonly name: string;
  readonly describe: string;
  readonly version: string;
  readonly options: OptionTable;
  readonly commands?: Readonly<Record<string, Command>>;
  /** For when no command is named. */
  readonly positionals?: readonly Positional[];
  readonly examples?: readonly (readonly [command: string, describe: string])[];
  readonly epilogue?: string;
}

type Text<O extends Option> = O extends { readonly choices: readonly (infer Choice)[] } ? Choice : string;

type Value<O extends Option> = {
  flag: boolean;
  text: Text<O>;
  number: number;
  list: readonly Text<O>[];
  optional: Text<O> | true;
}[O['type']];

export type OptionValues<Table extends OptionTable> = { readonly [Name in keyof Table]?: Value<Table[Name]> };

export interface Invocation<P extends Program> {
  readonly command?: keyof P['commands'] & string;
  readonly options: OptionValues<P['options']>;
  /** The words that are not options, with those after `--`. */
  readonly positionals: readonly string[];
}
