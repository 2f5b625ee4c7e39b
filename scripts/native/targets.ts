import type { Architecture } from '../../src/platform/system.ts';

/** A file of Debian's archive. */
export interface Pinned {
  readonly path: string;
  readonly sha256: string;
}

export interface Target {
  /** The processor's name in GNU triplets and to QEMU. */
  readonly gnu: string;
  readonly qemu: string;
  /** Debian's build of musl, the C library. */
  readonly musl: Pinned;
  readonly compilerFlags: readonly string[];
}

export const QUICKJS_VERSION = '2025.04.26';

export const QUICKJS: Pinned = {
  path: `pool/main/q/quickjs/quickjs_${QUICKJS_VERSION}.orig.tar.xz`,
  sha256: 'ec81da5b3249ed648dbc7df4a1654988910e66a118d9b71cb63534216efcfbbe',
};

/** A day on which the archive held all these files. snapshot.debian.org keeps those that it has dropped since. */
export const SNAPSHOT_DATE = '20261224T000000Z';

const musl = (architecture: string, sha256: string): Pinned => ({
  path: `pool/main/m/musl/musl-dev_1.2.5-3.1~deb13u1_${architecture}.deb`,
  sha256,
});

export const TARGETS: Readonly<Record<Architecture, Target>> = {
  x64: {
    gnu: 'x86_64',
    qemu: 'x86_64',
    musl: musl('amd64', 'a3f7d47e452129bb65aae201d6c115abf4d5d3efb136b38b7c6b4fa03ec065e9'),
    compilerFlags: [],
  },
  arm64: {
    gnu: 'aarch64',
    qemu: 'aarch64',
    musl: musl('arm64', '384ea029e3694baac696d3993d93246f9a4b3741c493697e1ceb7256d8820748'),
    // The helpers for outline atomics ask glibc about the processor.
    compilerFlags: ['-mno-outline-atomics'],
  },
  ppc64le: {
    gnu: 'powerpc64le',
    qemu: 'ppc64le',
    musl: musl('ppc64el', '99d343084123cc212d06d75bf4e221f8017b0828b21a9d298e67fcc9308189e7'),
    compilerFlags: ['-mlong-double-64'],
  },
  s390x: {
    gnu: 's390x',
    qemu: 's390x',
    musl: musl('s390x', '8fc6480922d04cbec46684d52bc35854a39a590a105eab2fc0656c94f19afe14'),
    compilerFlags: [],
  },
};

/** Node.js calls both byte orders of PowerPC `ppc64`, and is built for the little-endian one alone. */
export const THIS_ARCHITECTURE: string = process.arch === 'ppc64' ? 'ppc64le' : process.arch;
