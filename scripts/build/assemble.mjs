import { createHash } from 'node:crypto';
import { brotliCompressSync, constants } from 'node:zlib';
import { compileLoader } from './compile.mjs';

/** Node.js reads and scans the whole file at every start, which is worth some seconds of the build. */
export function pack(bytes) {
  const params = { [constants.BROTLI_PARAM_QUALITY]: constants.BROTLI_MAX_QUALITY };
  return { text: brotliCompressSync(bytes, { params }).toString('base64'), size: bytes.length };
}

/** esbuild leaves other characters than ASCII only in regular expressions, where an escape means the same. */
const toAscii = (code) =>
  code.replace(/[\u0080-\uffff]/g, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);

/** The loader, then each part as a comment line, which V8 skips without parsing. */
export async function assemble(scripts, packedParts, architecture) {
  const [start, onDemand] = [toAscii(scripts.start), toAscii(scripts.onDemand)];
  const program = start + onDemand;
  if (/[\r\n]/.test(program)) throw new Error('the program has a line break, which would end its comment');
  let parts = 'function PARTS() {\n';
  const append = ({ text, size }) => {
    const offset = parts.length + '//'.length;
    parts += `//${text}\n`;
    return { offset, length: text.length, size };
  };
  const layout = {
    id: createHash('sha256').update(program).digest('hex').slice(0, 32),
    architecture,
    scripts: [start, onDemand].map((text) => append({ text, size: text.length })),
    packed: Object.fromEntries(Object.entries(packedParts).map(([name, part]) => [name, append(part)])),
  };
  const head = `#!/usr/bin/env node\n"use strict";\nconst LAYOUT = ${JSON.stringify(layout)};`;
  return `${head}\n${await compileLoader()}\n${parts}}\n`;
}
