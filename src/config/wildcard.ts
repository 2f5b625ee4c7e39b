/** `*` and `?` only. A regular expression could take exponential time on a pattern with many stars. */
export function matchesWildcard(pattern: string, text: string): boolean {
  const wanted = [...pattern];
  const given = [...text];
  let at = 0;
  let retry: { at: number; position: number } | undefined;
  for (let position = 0; position < given.length; ) {
    if (wanted[at] === '*') {
      retry = { at: ++at, position };
    } else if (wanted[at] === '?' || wanted[at] === given[position]) {
      at++;
      position++;
    } else if (retry) {
      at = retry.at;
      position = ++retry.position;
    } else {
      return false;
    }
  }
  return wanted.slice(at).every((character) => character === '*');
}
