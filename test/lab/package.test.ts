// Each way of installing, tried outside the checkout.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { after, before, describe, test } from 'node:test';
import { promisify } from 'node:util';
import { bin, version } from '../../package.json';
import { ready } from '../support/ip-lab.ts';
import { CONCURRENT, type Lab, labTest, OFFICE, PROJECT, SCRATCH } from '../support/lab.ts';

const MODULE = '/usr/lib/dracut/modules.d/09nm-configure/module-setup.sh';
const WRITABLE = { writableUsr: true };
const DEBIAN_ARCHITECTURE = process.arch === 'x64' ? 'amd64' : process.arch;

let folder: string;

/** Outside any lab, as npm may need its registry. Our own `npm test` must not hand its settings down. */
async function sh(script: string): Promise<string> {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(
      ([name]) => !/^(npm_(package|lifecycle|command|config_(local_)?prefix)|INIT_CWD|NODE_TEST)/.test(name),
    ),
  );
  return (await promisify(execFile)('sh', ['-ec', script, PROJECT], { cwd: folder, env, maxBuffer: 1 << 26 })).stdout;
}

async function assertWorks(lab: Lab, prefix: string): Promise<void> {
  await lab.office();
  await ready(
    lab.run([`${prefix}/bin/nm-configure`, '--configure-and-quit=initrd', '--cmdline=ip=dhcp'], { cwd: '/' }),
  );
  assert.deepEqual(await lab.addresses('eth0', 4), [`${OFFICE.address}/24`]);
  for (const name of Object.keys(bin)) assert.match(await lab.must([`${prefix}/bin/${name}`, '--help']), /--help/);
  await lab.must([`${prefix}/bin/nm-configure`, 'install', 'dracut']);
  const [, home] = /^ *nmc_package=.*"(.+)"$/m.exec(lab.files.read(MODULE));
  assert.ok(home.startsWith(prefix), home);
  await lab.sh(`. ${home}/initrd/image.sh; nmc_check ${home} node | (! grep .)`);
}

describe('installed', CONCURRENT, () => {
  // The files as they are now, in a repository of their own: building there cannot disturb other tests.
  before(async () => {
    folder = mkdtempSync(`${tmpdir()}/nm-configure-test-`);
    await sh(`mkdir source
      (cd "$0" && git ls-files -z --cached --others --exclude-standard | tar -c --null --ignore-failed-read -T -) | tar -x -C source
      cd source; git init -q; git add .; git -c user.name=test -c user.email=test@example.test commit -qm test
      cp -a "$0/node_modules" .; touch node_modules/.package-lock.json`);
  });

  after(() => rmSync(folder, { recursive: true, force: true }));

  labTest(
    'from npm pack, with no script run, it does the main job and installs the dracut module',
    async (lab) => {
      await sh(`(cd source && npm pack --pack-destination ..)
      npm install --global --offline --ignore-scripts --prefix packed ./nm-configure-${version}.tgz`);
      await assertWorks(lab, `${folder}/packed`);
    },
    WRITABLE,
  );

  labTest(
    'from a git URL, likewise',
    async (lab) => {
      await sh('npm install --global --prefer-offline --prefix "$PWD/cloned" "git+file://$PWD/source"');
      await assertWorks(lab, `${folder}/cloned`);
    },
    WRITABLE,
  );

  describe('from npm run package', { concurrency: 1 }, () => {
    const make = (flags: string, setUp = ':') =>
      sh(`${setUp}; cd source; node --import tsx scripts/package/main.ts --arch ${process.arch} ${flags}`);
    before(() => make('--out ../first'));

    test('the same bytes come again, whatever the umask', async () => {
      await make('--out ../second', 'umask 077');
      assert.equal(readdirSync(`${folder}/first`).length, 6);
      await sh('diff -r first second');
    });

    labTest(
      'the tarballs work under any prefix, with no Node.js',
      async (lab) => {
        await lab.sh(
          `mkdir ${SCRATCH}/opt
          for tarball in ${folder}/first/*.tar.gz; do tar -xf $tarball -C ${SCRATCH}/opt --strip-components=1 --no-same-owner; done`,
        );
        for (const name of Object.keys(bin)) {
          assert.match(await lab.must([`${SCRATCH}/opt/bin/${name}`, '--help'], { env: { PATH: '/none' } }), /--help/);
        }
        await assertWorks(lab, `${SCRATCH}/opt`);
      },
      WRITABLE,
    );

    labTest(
      "the .deb enables nothing, has none of NetworkManager's names, and leaves nothing when removed",
      async (lab) => {
        const dpkg = `dpkg --admindir=${SCRATCH}/dpkg --log=/dev/null`;
        await lab.sh(
          `mkdir -p ${SCRATCH}/dpkg/updates; : >${SCRATCH}/dpkg/status; ${dpkg} --install ${folder}/first/*_${DEBIAN_ARCHITECTURE}.deb`,
        );
        const files = await lab.sh(
          `${dpkg} --listfiles nm-configure nm-configure-daemon | while read -r path; do [ -d $path ] || echo $path; done`,
        );
        assert.deepEqual(
          files
            .split('\n')
            .filter(
              (path) => path && !/^\/usr\/(lib|share\/doc)\/nm-configure(-daemon)?\/|\/_?nm-configure[^/]*$/.test(path),
            ),
          [],
        );
        assert.match(await lab.must('zcat /usr/share/man/man8/nm-configure.8.gz'), /configure\\-and\\-quit/);
        assert.match(lab.files.read('/usr/share/doc/nm-configure/copyright'), /QuickJS/);
        assert.match(lab.files.read('/usr/lib/nm-configure/dist/LICENSES.txt'), /koffi/);
        assert.ok(lab.files.exists('/usr/lib/nm-configure/dist/nm-configure.cache'));
        await assertWorks(lab, '/usr');
        await lab.sh(`${dpkg} --remove nm-configure nm-configure-daemon`);
        assert.deepEqual(
          [MODULE, '/usr/lib/nm-configure', '/usr/bin/nm-configure'].filter((path) => lab.files.exists(path)),
          [],
        );
      },
      WRITABLE,
    );
  });
});
