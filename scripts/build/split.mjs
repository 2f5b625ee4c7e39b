// Sorts the chunks of a program into those that every run needs and those that it imports on demand.
import { basename } from 'node:path';

/** These are imported on demand, but by nearly every run. */
const PRELOADED = /^node_modules\/yargs-parser\//;

const specifierOf = (path) => `./${basename(path)}`;

/** Reads esbuild's output for a build with `splitting`. The key is the specifier by which chunks import each other. */
export function readChunks({ outputFiles, metafile }) {
  const texts = new Map(outputFiles.map(({ path, text }) => [specifierOf(path), text.replace(/^#!.*\n/, '')]));
  return new Map(
    Object.entries(metafile.outputs).map(([path, { imports, exports, entryPoint, inputs }]) => {
      const importsBy = (wanted) =>
        imports.filter(({ external, kind }) => !external && kind === wanted).map((each) => specifierOf(each.path));
      const chunk = {
        text: texts.get(specifierOf(path)),
        exports,
        needs: importsBy('import-statement'),
        mayLoad: importsBy('dynamic-import'),
        isPreloaded: PRELOADED.test(entryPoint ?? ''),
        hasCode: Object.values(inputs).some(({ bytesInOutput }) => bytesInOutput > 0),
      };
      return [specifierOf(path), chunk];
    }),
  );
}

function chunksAtStart(chunks, entry) {
  const names = new Set([entry, ...[...chunks.keys()].filter((name) => chunks.get(name).isPreloaded)]);
  for (const name of names) for (const needed of chunks.get(name).needs) names.add(needed);
  // A module that is imported in both ways has a chunk that only passes its exports on.
  for (const [name, { hasCode, needs }] of chunks)
    if (!hasCode && needs.every((needed) => names.has(needed))) names.add(name);
  return names;
}

/** Throws for a module that `startEntry` could not hand over. */
export function checkExports(path, source) {
  if (/^export (let|var) /m.test(source))
    throw new Error(`${path} exports a variable, whose changes other chunks would not see; export a function instead`);
}

/** Exports are handed over by value, since getters would have to be set up at every start. */
function startEntry(chunks, atStart, entry) {
  const wanted = [...chunks].flatMap(([name, { needs, mayLoad }]) => [...mayLoad, ...(atStart.has(name) ? [] : needs)]);
  const shared = [...atStart].filter((name) => wanted.includes(name));
  const imports = shared.map((name, at) => `import * as chunk${at} from '${name}';`);
  const table = shared.map((name, at) => {
    const values = chunks.get(name).exports.map((key) => `${key}: chunk${at}.${key}`);
    return `'${name}': () => ({ __esModule: true, ${values.join(', ')} })`;
  });
  return `${imports.join('\n')}\nimport '${entry}';\nObject.assign(CHUNKS, { ${table.join(',\n')} });`;
}

function onDemandEntry(chunks, atStart) {
  const loadable = new Set([...chunks.values()].flatMap(({ mayLoad }) => mayLoad));
  const table = [...loadable].filter((name) => !atStart.has(name)).map((name) => `'${name}': () => require('${name}')`);
  return `Object.assign(CHUNKS, { ${table.join(',\n')} });`;
}

/**
 * Returns esbuild's options for joining the chunks into two scripts. Each script enters what can be imported from it
 * in the loader's table `CHUNKS`, and asks the loader for the rest.
 */
export function splitChunks(chunks, entry) {
  const atStart = chunksAtStart(chunks, entry);
  const script = (contents, holds) => ({
    stdin: { contents },
    plugins: [
      {
        name: 'chunks',
        setup(builder) {
          builder.onResolve({ filter: /./ }, ({ path, kind }) =>
            chunks.has(path) && holds(path) && kind !== 'dynamic-import'
              ? { path, namespace: 'chunk' }
              : { path, external: true },
          );
          builder.onLoad({ filter: /./, namespace: 'chunk' }, ({ path }) => ({ contents: chunks.get(path).text }));
        },
      },
    ],
  });
  return {
    start: script(startEntry(chunks, atStart, entry), (name) => atStart.has(name)),
    onDemand: script(onDemandEntry(chunks, atStart), (name) => !atStart.has(name)),
  };
}
