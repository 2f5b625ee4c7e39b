// Usage: npm run bench:image -- [--boots N] [NODE...]
// Builds a dracut image for each network handler, and for each further Node.js binary, and boots them in turn.
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { MARKER, SERVER, Site, SMALL_DISK, WITH_NODE } from '../test/vm/boot/site.ts';
import { SLOW } from '../test/vm/harness/index.ts';
import { median } from './table.ts';

interface Contender {
  readonly name: string;
  readonly command: string;
  readonly boots: boolean;
}

const DRACUT = 'dracut --quiet --force --no-hostonly --zstd';
/** It has the drivers, so that they do not count as growth. */
const NO_NETWORK = `${DRACUT} --omit 'network ifcfg' --add kernel-network-modules`;
/** What dracut's own modules `network` and `nbd` install, whichever handler there is. */
const ROOT_TOOLS = 'ip sed awk grep pgrep tr arping nbd-client';
const OURS = `${DRACUT} --add 'nm-configure nbd'`;

const nodeInRoot = (index: number): string => `/opt/node${index}`;

const contenders = (nodes: readonly string[]): Contender[] => [
  { name: 'No network', command: NO_NETWORK, boots: false },
  { name: 'No handler', command: `${NO_NETWORK} --add-drivers nbd --install '${ROOT_TOOLS}'`, boots: false },
  { name: 'NetworkManager', command: `${DRACUT} --add 'network-manager nbd'`, boots: true },
  { name: 'nm-configure', command: OURS, boots: true },
  { name: 'nm-configure, Node.js', command: `${WITH_NODE} ${OURS}`, boots: true },
  {
    name: 'nm-configure, Node.js, `NM_CONFIGURE_TRIM=n`',
    command: `${WITH_NODE} NM_CONFIGURE_TRIM=n ${OURS}`,
    boots: true,
  },
  ...nodes.map((node, index) => ({
    name: `nm-configure, ${node}`,
    command: `NM_CONFIGURE_NODE=${nodeInRoot(index)} ${OURS}`,
    boots: true,
  })),
];

async function secondsToRoot(site: Site, image: string): Promise<number> {
  const machine = await site.boot(image, `ip=dhcp root=nbd:${SERVER}:root:ext4`);
  const started = performance.now();
  await machine.console.waitFor(new RegExp(MARKER), SLOW);
  const took = (performance.now() - started) / 1000;
  await machine.console.stop('SIGKILL');
  return took;
}

async function measure(site: Site, nodes: readonly string[], rounds: number): Promise<void> {
  await site.makeSmallRoot();
  await Promise.all([site.dhcp(), site.serveNbd(SMALL_DISK)]);
  site.root.write('/etc/dracut.conf.d/bench.conf', 'omit_dracutmodules+=" nfs iscsi livenet url-lib cifs "\n');
  // Both handlers add teamd and its libraries where they find it, and few machines have it.
  await site.root.sh('rm /usr/bin/teamd');
  for (const [index, node] of nodes.entries()) {
    await site.lab.must(['cp', resolve(node), site.root.path + nodeInRoot(index)]);
  }

  const results = [];
  for (const [index, contender] of contenders(nodes).entries()) {
    console.error(`building: ${contender.name}`);
    const image = await site.build(`image${index}`, contender.command);
    const bytes = Number(await site.lab.must(['stat', '--format=%s', image]));
    results.push({ ...contender, image, bytes, times: [] as number[] });
  }
  for (let round = 1; round <= rounds; round++) {
    console.error(`booting: round ${round}`);
    for (const { boots, image, times } of results) if (boots) times.push(await secondsToRoot(site, image));
  }

  console.log('| Image | Bytes | Over no network | Over no handler | Power-on to the real root | Range |');
  console.log('| --- | --: | --: | --: | --: | --: |');
  for (const { name, bytes, times } of results) {
    const sizes = [bytes, bytes - results[0].bytes, bytes - results[1].bytes].map((size) =>
      size > 0 ? size.toLocaleString('en-US') : '',
    );
    const [middle, least, most] = [median(times), Math.min(...times), Math.max(...times)].map((s) => s.toFixed(1));
    const boot = times.length > 0 ? [`${middle} s`, `${least}–${most}`] : ['', ''];
    console.log(`| ${[name, ...sizes, ...boot].join(' | ')} |`);
  }
}

async function main(): Promise<void> {
  const options = { boots: { type: 'string', default: '3' } } as const;
  const { values, positionals } = parseArgs({ allowPositionals: true, options });
  if (!/^\d+$/.test(values.boots)) throw new Error(`--boots: '${values.boots}' is not a whole number`);
  const site = await Site.open();
  await measure(site, positionals, Number(values.boots)).finally(() => site.lab.close());
}

main().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
