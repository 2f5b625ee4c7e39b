import { type Cancel, type Instant, seconds } from '../../base/time.ts';
import type { DeviceView } from '../../engine/api.ts';
import { checkFlags, managerError } from './errors.ts';
import type { Model } from './model.ts';
import { MANAGER_PATH } from './names.ts';
import { type RollbackResults, rollBack } from './rollback.ts';
import { type Snapshot, takeSnapshot } from './snapshot.ts';

/** `NMCheckpointCreateFlags`. */
const FLAGS = {
  destroyAll: 0x1,
  deleteNewProfiles: 0x2,
  disconnectNewDevices: 0x4,
  allowOverlapping: 0x8,
  detachExternalPorts: 0x10,
  globalDns: 0x20,
};
const ALL_FLAGS = 0x3f;

export interface Checkpoint {
  readonly path: string;
  readonly created: Instant;
  readonly snapshot: Snapshot;
  readonly flags: number;
  /** In seconds from `created`; 0 is never. */
  timeout: number;
  cancelTimer?: Cancel;
}

const sharedDevice = (a: Snapshot, b: Snapshot): string | undefined =>
  a.devices.find(({ name }) => b.devices.some((other) => other.name === name))?.name;

/** They belong to the daemon and not to a caller, who may be the very one that a change cuts off. */
export class Checkpoints {
  /** Oldest first. */
  readonly #open = new Map<string, Checkpoint>();
  #lastNumber = 0;
  /** Rollbacks take turns. */
  #queue: Promise<unknown> = Promise.resolve();

  constructor(private readonly model: Model) {}

  get all(): Checkpoint[] {
    return [...this.#open.values()];
  }

  /** No devices means all of them. */
  create(devices: readonly DeviceView[], timeout: number, flags: number): Checkpoint {
    checkFlags(flags, ALL_FLAGS);
    const { model } = this;
    const snapshot = takeSnapshot(model, devices.length > 0 ? [...new Set(devices)] : model.devices);
    if (flags & FLAGS.destroyAll) this.destroyAll();
    for (const other of flags & FLAGS.allowOverlapping ? [] : this.all) {
      const name = sharedDevice(snapshot, other.snapshot);
      if (name) throw managerError('InvalidArguments', `${name} is already in the checkpoint ${other.path}`);
    }
    const path = `${MANAGER_PATH}/Checkpoint/${++this.#lastNumber}`;
    const checkpoint = { path, created: model.services.platform.clock.now(), snapshot, flags, timeout: 0 };
    this.#open.set(path, checkpoint);
    this.#arm(checkpoint, timeout, checkpoint.created);
    return checkpoint;
  }

  /** The new time-out counts from now. */
  adjust(path: string, timeout: number): void {
    this.#arm(this.#at(path), timeout, this.model.services.platform.clock.now());
  }

  destroy(path: string): void {
    this.#at(path).cancelTimer?.();
    this.#open.delete(path);
    this.model.changed();
  }

  destroyAll(): void {
    for (const { path } of this.all) this.destroy(path);
  }

  /** Also ends the younger checkpoints that share a device with it. */
  rollBack(path: string): Promise<RollbackResults> {
    const checkpoint = this.#at(path);
    const { snapshot, flags } = checkpoint;
    const younger = this.all.slice(this.all.indexOf(checkpoint) + 1);
    for (const other of younger) if (sharedDevice(snapshot, other.snapshot)) this.destroy(other.path);
    this.destroy(path);
    const done = this.#queue.then(() =>
      rollBack(this.model, snapshot, {
        deleteNewProfiles: Boolean(flags & FLAGS.deleteNewProfiles),
        disconnectNewDevices: Boolean(flags & FLAGS.disconnectNewDevices),
        detachExternalPorts: Boolean(flags & FLAGS.detachExternalPorts),
        globalDns: Boolean(flags & FLAGS.globalDns),
      }),
    );
    this.#queue = done;
    return done;
  }

  #at(path: string): Checkpoint {
    const checkpoint = this.#open.get(path);
    if (!checkpoint) throw managerError('InvalidArguments', `there is no checkpoint ${path}; it may have timed out`);
    return checkpoint;
  }

  #arm(checkpoint: Checkpoint, timeout: number, now: Instant): void {
    const { platform, log } = this.model.services;
    checkpoint.cancelTimer?.();
    const elapsed = Math.round((now - checkpoint.created) / 1000);
    checkpoint.timeout = timeout === 0 ? 0 : Math.min(elapsed + timeout, 0xffff_ffff);
    if (timeout === 0) return;
    checkpoint.cancelTimer = platform.clock.at(now + seconds(timeout), () => {
      log(
        'warning',
        'CORE',
        `nobody confirmed ${checkpoint.path} within ${checkpoint.timeout} s, so it is rolled back`,
      );
      void this.rollBack(checkpoint.path);
    });
  }
}
