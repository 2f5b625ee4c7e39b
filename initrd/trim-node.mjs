// Usage: trim-node.mjs COPY-OF-NODE
// A third of Node.js is ICU's data for other languages and character sets, which no boot reads. Zeros in its place
// cost nothing in a compressed image and move no address. ICU takes such an item for damaged, and does without it.
import { readFileSync, writeFileSync } from 'node:fs';

const FORMAT_OFFSET = 12;
const MAGIC = 0xda27;

/** Where the table of contents starts: a count, then a name's and an item's offset for each (ICU's ucmndata.h). */
function findContents(binary) {
  for (let at = binary.indexOf('CmnD', FORMAT_OFFSET); at >= 0; at = binary.indexOf('CmnD', at + 1)) {
    const header = at - FORMAT_OFFSET;
    if (binary.readUInt16BE(header + 2) === MAGIC) return header + binary.readUInt16LE(header);
  }
  return undefined;
}

function isUnused(name) {
  if (name.endsWith('.icu') || /\/(root|pool|res_index|en|en_US|en_US_POSIX)\.res$/.test(name)) return false;
  return /^icudt\d+l\/(\w+\/.+|.+\.cnv|[a-z]{2,3}(_\w+)?\.res)$/.test(name);
}

function trim(binary, contents) {
  const offset = (item, field) => contents + binary.readUInt32LE(contents + 4 + 8 * item + 4 * field);
  // An item ends where the next one starts, so the last one stays.
  for (let item = 0; item < binary.readUInt32LE(contents) - 1; item++) {
    const name = binary.toString('latin1', offset(item, 0), binary.indexOf(0, offset(item, 0)));
    if (isUnused(name)) binary.fill(0, offset(item, 1), offset(item + 1, 1));
  }
}

const path = process.argv[2];
const binary = readFileSync(path);
const contents = findContents(binary);
if (contents !== undefined) {
  trim(binary, contents);
  writeFileSync(path, binary);
}
