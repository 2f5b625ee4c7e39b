import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { tryLock } from '../../../src/platform/lock.ts';
import { hasNetworkPrivilege } from '../../../src/platform/privilege.ts';
import { findNetworkManager } from '../../../src/platform/processes.ts';
import { eventually } from '../../support/eventually.ts';
import type { Scenario } from './helpers.ts';

export const systemScenarios: Record<string, Scenario> = {
  async 'writes files whole or not at all'({ files }) {
    process.umask(0o077);
    files.replace('/run/a/b/file', 'é');
    files.replace('/run/a/b/secret', Uint8Array.of(1), 0o600);
    const modes = ['/run/a', '/run/a/b/file', '/run/a/b/secret'].map((path) => files.stat(path)?.mode);
    assert.deepEqual(modes, [0o755, 0o644, 0o600]);
    files.symlink('/run/a/b/secret', 'file');
    assert.deepEqual([files.readLink('/run/a/b/secret'), files.readText('/run/a/b/secret')], ['file', 'é']);
    files.remove('/run/a/b/secret');
    files.remove('/run/a/b/secret');
    assert.deepEqual(files.read('/run/a/b/file'), Uint8Array.of(0xc3, 0xa9));

    execFileSync('mount', ['-t', 'tmpfs', '-o', 'size=8k', 'tmpfs', '/run/a']);
    files.replace('/run/a/file', 'old');
    const full = { code: 'ENOSPC', message: 'cannot write /run/a/file: no space left on device' };
    assert.throws(() => files.replace('/run/a/file', 'x'.repeat(1 << 20)), full);
    assert.deepEqual([files.list('/run/a'), files.readText('/run/a/file')], [['file'], 'old']);
  },

  async 'reads what is missing as nothing, and refuses what never ends'({ files }) {
    writeFileSync('/run/file', '');
    for (const path of ['/run/none', '/run/file/below']) {
      assert.deepEqual([files.read(path), files.stat(path), files.readLink(path)], [undefined, undefined, undefined]);
      assert.deepEqual(files.list(path), []);
    }
    assert.equal(files.readText('/proc/self/limits'), readFileSync('/proc/self/limits', 'utf8'));
    truncateSync('/run/file', 16 << 20);
    assert.equal(files.read('/run/file')?.length, 16 << 20);
    truncateSync('/run/file', (16 << 20) + 1);
    execFileSync('mkfifo', ['/run/pipe']);
    const refusals = { '/run/file': 'EFBIG', '/dev/zero': 'EFBIG', '/run/pipe': 'EINVAL', '/run': 'EISDIR' };
    for (const [path, code] of Object.entries(refusals)) assert.throws(() => files.read(path), { code });
  },

  async 'runs programs with no shell, and ends their children at the time limit'({ host }) {
    const timeout = 60_000;
    const echo = await host.run('sh', ['-c', 'cat; echo "$1 $A$HOME" >&2; exit 3', '-', '$(x)'], {
      input: 'in ',
      env: { A: 'a' },
      timeout,
    });
    assert.deepEqual([echo.exitCode, echo.timedOut, echo.output.length], [3, false, 'in $(x) a\n'.length]);
    assert.match(echo.output, /\$\(x\) a\n/);
    assert.equal((await host.run('sh', ['-c', 'sleep 600 & echo left'], { timeout })).output, 'left\n');
    assert.equal((await host.run('head', ['-c', '9000000', '/dev/zero'], { timeout })).output.length, 65536);
    await assert.rejects(host.run('/run/missing', [], { timeout }), { code: 'ENOENT' });

    const hung = await host.run('sh', ['-c', 'exec 9>/run/held; flock 9; sleep 600 & sleep 600'], { timeout: 300 });
    assert.deepEqual(hung, { timedOut: true, output: '' });
    await eventually(() => tryLock('/run/held').type === 'held');

    host.setHostname('renamed');
    assert.equal(host.hostname(), 'renamed');
    assert.equal(host.findProgram('no-such-program'), undefined);
  },

  async 'holds a lock for one process at a time'() {
    const lock = tryLock('/run/new/lock', 'a long first description');
    assert.ok(lock.type === 'held');
    lock.describe('daemon');
    assert.deepEqual(tryLock('/run/new/lock'), { type: 'busy', holder: 'daemon' });
    lock.release();
    assert.equal(tryLock('/run/new/lock').type, 'held');
  },

  async 'finds NetworkManager in this network namespace only'() {
    assert.equal(hasNetworkPrivilege(), true);
    const impostor = '/run/lab/NetworkManager';
    copyFileSync(execFileSync('sh', ['-c', 'command -v ip'], { encoding: 'utf8' }).trim(), impostor);
    // Like NetworkManager, it listens to the kernel's events. So does a program of another name.
    const listen = `exec -a ip ${impostor} monitor link`;
    spawn('ip', ['monitor', 'link'], { stdio: 'ignore' });
    const { pid } = spawn('unshare', ['--net', 'bash', '-c', listen], { stdio: 'ignore' });
    await eventually(() => readFileSync(`/proc/${pid}/comm`, 'utf8') === 'NetworkManager\n');
    assert.equal(findNetworkManager(), undefined);
    const here = spawn('bash', ['-c', listen], { stdio: 'ignore' });
    await once(here, 'spawn');
    await eventually(() => findNetworkManager() === here.pid);
  },
};
