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
const IMAGE_ROOM = 16 << 20;
/** The stack of the builder, which `image.c` expects after the image. */
const BUILD_STACK = 8 << 20;

/** What all programs of one build share. */
export interface Host {
  readonly objects: readonly string[];
  /** The tool that turns modules into bytecode. */
  readonly bytecodeCompiler: string;
}

/** Compiles our own C into `directory`. */
export async function compileHost(toolchain: Toolchain, directory: string, sanitize: boolean): Promise<Host> {
  const checks = sanitize ? ['-g', '-fsanitize=undefined', '-fno-sanitize-recover=all'] : ['-fstack-protector-strong'];
  const compile = async (sourceDirectory: string, name: string): Promise<string> => {
    const object = join(directory, `${name}.o`);
    const flags = [...WARNINGS, ...checks, '-isystem', toolchain.quickjs];
    await run([...toolchain.compile, ...flags, '-c', name, '-o', object], sourceDirectory);
    return object;
  };
  const sources = readdirSync(HOST_SOURCE).filter((name) => name.endsWith('.c'));
  const objects = await Promise.all(sources.sort().map((name) => compile(HOST_SOURCE, name)));
  const bytecodeCompiler = join(directory, 'compile');
  const compilerObject = await compile(join(ROOT, 'scripts/native/c'), 'compile.c');
  await run(toolchain.link([compilerObject, ...toolchain.engineObjects], bytecodeCompiler));
  return { objects, bytecodeCompiler };
}

/** Links `name` with an image section that has this content. The code has the same addresses whatever that is. */
async function link(job: Job, name: string, content: string, flags: readonly string[]): Promise<void> {
  const { toolchain, host, directory } = job;
  const assembly = ['.section .heap_image,"aw"', '.balign 16', '.globl image, image_end', 'image:', content];
  writeFileSync(join(directory, `${name}.s`), [...assembly, '.section .note.GNU-stack,""', ''].join('\n'));
  await run([...toolchain.compile, '-c', `${name}.s`], directory);
  const objects = [...host.objects, ...toolchain.engineObjects, `${name}.o`];
  await run(
    [
      ...toolchain.link(objects, name),
      `-Wl,--wrap=gettimeofday,--wrap=unicode_normalize,--section-start=.heap_image=${IMAGE_ADDRESS}`,
      ...flags,
    ],
    directory,
  );
}

export interface Job {
  readonly toolchain: Toolchain;
  readonly host: Host;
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
  const { toolchain, host, modules, directory } = job;
  for (const [name, text] of modules.files) writeFileSync(join(directory, name), text);
  await link(job, 'builder', `.skip ${IMAGE_ROOM}\nimage_end:\n.skip ${BUILD_STACK}`, ['-s']);
  await run([...toolchain.emulator, host.bytecodeCompiler, ...modules.files.keys()], directory);
  await run([...toolchain.emulator, './builder', 'heap.bin', ...modules.files.keys()], directory);
  await link(job, 'program', '.incbin "heap.bin"\nimage_end:', job.keepSymbols ? [] : ['-s']);
  return join(directory, 'program');
}
