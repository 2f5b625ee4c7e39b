/** The limits that the D-Bus specification sets in "Valid Signatures" and "Marshaling". */
export const MAX_ARRAY_BYTES = 2 ** 26;
export const MAX_DEPTH = 64;
const MAX_SIGNATURE_LENGTH = 255;
const MAX_NESTING = 32;

/** Clients choose signatures, so the cache must not grow without bound. */
const MAX_CACHED_SIGNATURES = 256;

/** One complete type. */
export interface Type {
  /** The first character of its signature, except that a dictionary, `a{…}`, has `{`. */
  readonly code: string;
  readonly alignment: number;
  /** An array's element, a dictionary's key and value, or a struct's fields. */
  readonly members: readonly Type[];
}

const BASIC_ALIGNMENTS: Readonly<Record<string, number>> = {
  y: 1,
  g: 1,
  n: 2,
  q: 2,
  b: 4,
  i: 4,
  u: 4,
  h: 4,
  s: 4,
  o: 4,
  x: 8,
  t: 8,
  d: 8,
};

function parse(signature: string): Type[] {
  const invalid = (reason: string): Error => new Error(`the signature '${signature}' is not valid: ${reason}`);
  if (signature.length > MAX_SIGNATURE_LENGTH) throw invalid(`it is longer than ${MAX_SIGNATURE_LENGTH} characters`);
  let at = 0;

  function next(arrays: number, structs: number): Type {
    if (arrays > MAX_NESTING || structs > MAX_NESTING) throw invalid(`it nests more than ${MAX_NESTING} deep`);
    const code = signature[at++];
    if (code === undefined) throw invalid('it ends too soon');
    const alignment = code === 'v' ? 1 : BASIC_ALIGNMENTS[code];
    if (alignment !== undefined) return { code, alignment, members: [] };
    if (code === '(') {
      const members: Type[] = [];
      do members.push(next(arrays, structs + 1));
      while (signature[at] !== ')');
      at++;
      return { code, alignment: 8, members };
    }
    if (code !== 'a') throw invalid(`'${code}' does not start a type`);
    if (signature[at] !== '{') return { code, alignment: 4, members: [next(arrays + 1, structs)] };
    at++;
    const key = next(arrays + 1, structs);
    const value = next(arrays + 1, structs);
    if (BASIC_ALIGNMENTS[key.code] === undefined || signature[at++] !== '}')
      throw invalid('a dictionary needs a basic type as its key, and one value');
    return { code: '{', alignment: 4, members: [key, value] };
  }

  const types: Type[] = [];
  while (at < signature.length) types.push(next(0, 0));
  return types;
}

const cache = new Map<string, readonly Type[]>();

/** Throws where the signature is not valid. */
export function parseSignature(signature: string): readonly Type[] {
  let types = cache.get(signature);
  if (types === undefined) {
    types = parse(signature);
    if (cache.size === MAX_CACHED_SIGNATURES) cache.clear();
    cache.set(signature, types);
  }
  return types;
}

/** For a variant, which holds exactly one value. */
export function parseSingleType(signature: string): Type {
  const types = parseSignature(signature);
  if (types.length !== 1) throw new Error(`the signature '${signature}' is not that of a single value`);
  return types[0] as Type;
}

export const isObjectPath = (text: string): boolean => /^(?:\/|(?:\/\w+)+)$/.test(text);
