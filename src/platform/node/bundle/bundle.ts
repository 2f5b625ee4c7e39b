/** Where a part lies in the text of `PARTS`, a function that holds one comment line per part. */
export interface Part {
  readonly offset: number;
  readonly length: number;
  /** Its size once unpacked. */
  readonly size: number;
}

export interface Layout {
  /** A hash of the program's text. */
  readonly id: string;
  readonly architecture: string;
  /** The code that every run needs, and the code that the program imports on demand. */
  readonly scripts: readonly [start: Part, onDemand: Part];
  /** Addons and heavy libraries, as Brotli in Base64. */
  readonly packed: Readonly<Record<string, Part>>;
}

/** What the loader gives the program, as the variable `BUNDLE`. */
export interface Bundle {
  readonly path: string;
  readonly layout: Layout;
  unpack(name: string): Buffer;
  /** The size of a plain file that only those who could replace the bundle can have written. */
  trustedSize(path: string): number | undefined;
}
