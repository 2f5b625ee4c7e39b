import fc from 'fast-check';

/** A D-Bus type, with the values that it can have. */
interface Shape {
  signature: string;
  values: fc.Arbitrary<unknown>;
}

const between = (min: number, max: number) => fc.integer({ min, max });
const text = fc.oneof(
  fc.string({ unit: 'binary' }).filter((value) => !value.includes('\0')),
  fc.constantFrom('__proto__', 'constructor', '\ufeffmarked'),
);
const path = fc.array(fc.stringMatching(/^\w{1,5}$/), { maxLength: 3 }).map((parts) => `/${parts.join('/')}`);

const BASIC: Shape[] = Object.entries({
  y: between(0, 255),
  b: fc.boolean(),
  n: between(-(2 ** 15), 2 ** 15 - 1),
  q: between(0, 2 ** 16 - 1),
  i: between(-(2 ** 31), 2 ** 31 - 1),
  u: between(0, 2 ** 32 - 1),
  x: fc.oneof(fc.maxSafeInteger(), fc.constantFrom(-(2 ** 63), 2 ** 63)),
  t: fc.oneof(fc.maxSafeNat(), fc.constant(2 ** 64)),
  d: fc.double(),
  s: text,
  o: path,
  g: fc.constantFrom('', 'a{sv}', '(ii)as'),
}).map(([signature, values]) => ({ signature, values }));

const FEW = { maxLength: 3 };
const signatureOf = (shapes: Shape[]): string => shapes.map(({ signature }) => signature).join('');
const valuesOf = (shapes: Shape[]) => fc.tuple(...shapes.map(({ values }) => values));

function shapes(depth: number): fc.Arbitrary<Shape> {
  const basic = fc.constantFrom(...BASIC);
  if (depth === 0) return basic;
  const inner = shapes(depth - 1);
  const variants = inner.chain(({ signature, values }) => values.map((value) => ({ signature, value })));
  return fc.oneof(
    basic,
    fc.constant({ signature: 'v', values: variants }),
    inner.map(({ signature, values }) => ({
      signature: `a${signature}`,
      values: signature === 'y' ? fc.uint8Array() : fc.array(values, FEW),
    })),
    fc
      .array(inner, { minLength: 1, ...FEW })
      .map((fields) => ({ signature: `(${signatureOf(fields)})`, values: valuesOf(fields) })),
    fc.tuple(basic, inner).map(([key, value]) => ({
      signature: `a{${key.signature}${value.signature}}`,
      values: fc.array(valuesOf([key, value]), FEW).map(Object.fromEntries),
    })),
  );
}

/** The signature and body of a message, of any types but file descriptors. */
export const payloads = fc
  .array(shapes(3), { maxLength: 4 })
  .chain((types) => valuesOf(types).map((body) => ({ signature: signatureOf(types), body })));
