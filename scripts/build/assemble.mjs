import { createHash } from 'node:crypto';
import { brotliCompressSync, constants } from 'node:zlib';
import { compileLoader } from './compile.mjs';

/** Room for the line that says where the parts are, whose own length moves them. */
const LAYOUT_WIDTH = 512;

export function pack(bytes) {
  const params = { [constants.BROTLI_PARAM_QUALITY]: 6 };
  return { text: brotliCompressSync(bytes, { params }).toString('base64'), size: bytes.length };
}

/** esbuild leaves other characters than ASCII only in regular expressions, where an escape means the same. */
const toAscii = (code) =>
  code.replace(/[\u0080-\uffff]/g, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);

/** The loader, then each part as a comment line, which V8 skips without parsing. */
export async function assemble(code, packedParts, architecture) {
  const program = toAscii(code);
  if (/[\r\n]/.test(program)) throw new Error('the program has a line break, which would end its comment');
  const start = '#!/usr/bin/env node\n"use strict";\n';
  let rest = `\n${await compileLoader()}\n`;
  const append = ({ text, size }) => {
    const offset = start.length + LAYOUT_WIDTH + rest.length + '//'.length;
    rest += `//${text}\n`;
    return { offset, length: text.length, size };
  };
  const layout = {
    id: createHash('sha256').update(program).digest('hex').slice(0, 32),
    architecture,
    program: append({ text: program, size: program.length }),
    packed: Object.fromEntries(Object.entries(packedParts).map(([name, part]) => [name, append(part)])),
  };
  const declaration = `const LAYOUT = ${JSON.stringify(layout)};`;
  if (declaration.length > LAYOUT_WIDTH) throw new Error('the layout outgrew LAYOUT_WIDTH');
  return start + declaration.padEnd(LAYOUT_WIDTH) + rest;
}
