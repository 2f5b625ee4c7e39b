/** An unclosed quote runs to the end of the line. Only ASCII white space separates. */
const WORD = /(?:[^ \t-\r"]+|"[^"]*"?)+/g;

/** Drops a quote that opens the word or its value, and then one that ends the word. Others stay. */
function unquote(word: string): string {
  const opened = word.replace(/^"/, '').replace(/^([^=]+=)"/, '$1');
  return opened === word ? word : opened.replace(/"$/, '');
}

/** Splits a command line as the kernel does. What follows `--` is for init, and is left out. */
export function splitCmdline(text: string): string[] {
  const words = (text.replace(/\n$/, '').match(WORD) ?? []).map(unquote);
  const end = words.indexOf('--');
  return end < 0 ? words : words.slice(0, end);
}
