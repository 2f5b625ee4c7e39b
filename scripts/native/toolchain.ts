import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Architecture } from '../../src/platform/system.ts';
import { cached, sha256 } from './cache.ts';
import { unpacked } from './download.ts';
import { run } from './run.ts';
import { QUICKJS, QUICKJS_VERSION, TARGETS, THIS_ARCHITECTURE } from './targets.ts';

export interface ToolchainOptions {
  readonly architecture: Architecture;
  /** A directory with the source of QuickJS. */
  readonly quickjs?: string;
  /** A compiler that brings its own C library, with its arguments. */
  readonly compiler?: readonly string[];
  readonly libcLicence?: string;
  /** Links against this machine's shared C library, with the address and undefined-behaviour sanitizers. */
  readonly sanitize: boolean;
}

export interface Toolchain {
  /** The compiler with its options for any C file. */
  readonly compile: readonly string[];
  /** The command that links the objects, which it is given, into `output`. */
  link(objects: readonly string[], output: string): string[];
  /** What to put before a command so that the target's executables run here. */
  readonly emulator: readonly string[];
  readonly quickjs: string;
  readonly engineObjects: readonly string[];
  /** By the name of the library. */
  readonly licences: Readonly<Record<string, string>>;
}

const ENGINE_SOURCES = ['quickjs', 'libregexp', 'libunicode', 'cutils', 'dtoa'];

/** The heap image holds the addresses of functions, so the executable cannot be position-independent. */
const COMMON_FLAGS = [
  ...['-std=gnu11', '-D_GNU_SOURCE', '-fwrapv', '-fno-pie'],
  ...['-fno-asynchronous-unwind-tables', '-ffunction-sections', '-fdata-sections'],
];
const SANITIZER_FLAGS = ['-O1', '-fsanitize=address', '-fasynchronous-unwind-tables', '-fno-omit-frame-pointer'];
const LINK_FLAGS = ['-no-pie', '-Wl,--gc-sections,-z,noexecstack,-z,relro,--build-id=sha1'];

interface CLibrary {
  readonly flags: readonly string[];
  link(objects: readonly string[]): string[];
  readonly licences: Readonly<Record<string, string>>;
}

async function pinnedMusl(architecture: Architecture, compiler: readonly string[]): Promise<CLibrary> {
  const { gnu, musl } = TARGETS[architecture];
  const root = await unpacked(`musl-${architecture}`, musl, '--cc');
  const library = (name: string): string => join(root, `usr/lib/${gnu}-linux-musl`, name);
  const ownHeaders = (await run([...compiler, '-print-file-name=include'])).trim();
  return {
    flags: ['-nostdinc', '-isystem', join(root, `usr/include/${gnu}-linux-musl`), '-isystem', ownHeaders],
    link: (objects) => [
      ...['-static', '-nostdlib', library('crt1.o'), library('crti.o'), ...objects],
      ...['-Wl,--start-group', library('libc.a'), '-lgcc', '-Wl,--end-group', library('crtn.o')],
    ],
    licences: { musl: readFileSync(join(root, 'usr/share/doc/musl-dev/copyright'), 'utf8') },
  };
}

function compilersOwnLibrary({ sanitize, libcLicence }: ToolchainOptions): CLibrary {
  if (!sanitize && libcLicence === undefined) {
    throw new Error(
      "--cc links the compiler's own C library, whose licence must ship too; name it with --libc-licence",
    );
  }
  return {
    flags: [],
    link: (objects) => [sanitize ? '-fsanitize=address,undefined' : '-static', ...objects, '-lm', '-lpthread'],
    licences: libcLicence === undefined ? {} : { 'The C library': readFileSync(libcLicence, 'utf8') },
  };
}

/** Compiling the engine takes most of a minute, so the objects are kept for as long as nothing about them changes. */
async function compileEngine(source: string, compile: readonly string[]): Promise<string[]> {
  const files = readdirSync(source).filter((name) => /\.[ch]$/.test(name));
  const hashes = files.sort().map((name) => sha256(readFileSync(join(source, name))));
  const inputs = [await run([compile[0] ?? '', '--version']), ...compile, ...hashes].join('\n');
  const directory = await cached('engine', inputs, async (into) => {
    console.error('Compiling QuickJS');
    const flags = ['-w', `-DCONFIG_VERSION="${QUICKJS_VERSION}"`, '-c'];
    await Promise.all(
      ENGINE_SOURCES.map((name) => run([...compile, ...flags, `${name}.c`, '-o', join(into, `${name}.o`)], source)),
    );
  });
  return ENGINE_SOURCES.map((name) => join(directory, `${name}.o`));
}

export async function openToolchain(options: ToolchainOptions): Promise<Toolchain> {
  const { architecture, sanitize } = options;
  const target = TARGETS[architecture];
  const compiler = options.compiler ?? [architecture === THIS_ARCHITECTURE ? 'gcc' : `${target.gnu}-linux-gnu-gcc`];
  const quickjs = options.quickjs ?? (await unpacked('quickjs', QUICKJS, '--quickjs'));
  if (!existsSync(join(quickjs, 'quickjs.c'))) {
    throw new Error(`${quickjs} has no quickjs.c; give --quickjs the unpacked source of QuickJS ${QUICKJS_VERSION}`);
  }
  const usesMusl = !sanitize && !options.compiler;
  const library = usesMusl ? await pinnedMusl(architecture, compiler) : compilersOwnLibrary(options);
  const targetFlags = usesMusl ? target.compilerFlags : [];
  const compile = [
    ...compiler,
    ...COMMON_FLAGS,
    ...(sanitize ? SANITIZER_FLAGS : ['-O2']),
    ...targetFlags,
    ...library.flags,
  ];
  return {
    compile,
    link: (objects, output) => [...compiler, ...targetFlags, ...LINK_FLAGS, '-o', output, ...library.link(objects)],
    emulator: architecture === THIS_ARCHITECTURE ? [] : [`qemu-${target.qemu}-static`],
    quickjs,
    engineObjects: await compileEngine(quickjs, compile),
    licences: { QuickJS: readFileSync(join(quickjs, 'LICENSE'), 'utf8'), ...library.licences },
  };
}
