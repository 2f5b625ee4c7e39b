import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../build/compile.mjs';
import type { Modules } from './modules.ts';
import { run } from './run.ts';
import type { Toolchain } from './toolchain.ts';

const HOST_SOURCE = join(ROOT, 'src/platform/native/c');
const WARNINGS = ['-Wall', '-Wextra', '-Wshadow', '-Wconversion', '-Wformat=2', '-Wstrict-prototypes', '-Werror'];

/** Above the code on every architecture, and below the memory that the address sanitizer takes for itself. */
const IMAGE_ADDRESS = '0x20000000';
const IMAGE_ROOM = 32 << 20;
/** The stack of the build steps, which `build.c` expects after the image. */
const BUILD_STACK = 8 << 20;

/** Compiles our own C into `directory`, and gives the objects. */
export function compileHost(toolchain: Toolchain, directory: string, sanitize: boolean): Promise<string[]> {
  const checks = sanitize ? ['-g', '-fsanitize=undefined', '-fno-sanitize-recover=all'] : ['-fstack-protector-strong'];
  const sources = readdirSync(HOST_SOURCE).filter((name) => name.endsWith('.c'));
  return Promise.all(
    sources.sort().map(async (name) => {
      const object = join(directory, `${name}.o`);
      const flags = [...WARNINGS, ...checks, '-isystem', toolchain.quickjs];
      await run([...toolchain.compile, ...flags, '-c', name, '-o', object], HOST_SOURCE);
      return object;
    }),
  );
}

/** Links `name` with an image section that has this content. The code has the same addresses whatever that is. */
async function link(job: Job, name: string, content: string, flags: readonly string[]): Promise<void> {
  const { toolchain, hostObjects, directory } = job;
  const assembly = ['.section .heap_image,"aw"', '.balign 16', '.globl image, image_end', 'image:', content];
  writeFileSync(join(directory, `${name}.s`), [...assembly, '.section .note.GNU-stack,""', ''].join('\n'));
  await run([...toolchain.compile, '-c', `${name}.s`], directory);
  const objects = [...hostObjects, ...toolchain.engineObjects, `${name}.o`];
  await run(
    [...toolchain.link(objects, name), `-Wl,--section-start=.heap_image=${IMAGE_ADDRESS}`, ...flags],
    directory,
  );
}

export interface Job {
  readonly toolchain: Toolchain;
  readonly hostObjects: readonly string[];
  readonly modules: Modules;
  /** An empty directory to work in. */
  readonly directory: string;
  readonly keepSymbols: boolean;
}

/**
 * Links the executable twice. The first has an empty image, and is run to load the modules and save its heap. The second
 * has that heap as its image, and so starts with every module loaded. Gives the path of the second.
 */
export async function makeExecutable(job: Job): Promise<string> {
  const { toolchain, modules, directory } = job;
  for (const [name, text] of modules.files) writeFileSync(join(directory, name), text);
  await link(job, 'builder', `.skip ${IMAGE_ROOM}\nimage_end:\n.skip ${BUILD_STACK}`, ['-s']);
  const builder = [...toolchain.emulator, './builder'];
  await run([...builder, 'compile', ...modules.files.keys()], directory);
  await run([...builder, 'image', 'heap.bin', ...modules.files.keys()], directory);
  await link(job, 'program', '.incbin "heap.bin"\nimage_end:', job.keepSymbols ? [] : ['-s']);
  return join(directory, 'program');
}
