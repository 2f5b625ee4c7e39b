function integerFrom(name: string, fallback: number): number {
  const text = process.env[name];
  if (text === undefined || text === '') return fallback;
  if (!/^\d{1,9}$/.test(text)) throw new Error(`${name}=${text} is not a whole number of up to 9 digits`);
  return Number(text);
}

/** For `fc.assert`. The same quick cases on every run, unless `FUZZ_SEED` or `FUZZ_RUNS` asks for others. */
export const fuzzOptions: { readonly seed: number; readonly numRuns: number } = {
  seed: integerFrom('FUZZ_SEED', 2131),
  numRuns: integerFrom('FUZZ_RUNS', 200),
};
