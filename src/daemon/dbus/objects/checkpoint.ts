import { needs } from '../actions.ts';
import { type BusInterface, type Method, type Property, property } from '../bus/interface.ts';
import { NO_OBJECT } from '../bus/tree.ts';
import type { Checkpoint, Checkpoints } from '../checkpoints.ts';
import type { Model } from '../model.ts';
import { NM } from '../names.ts';
import { cardOf } from '../p2p-devices.ts';

export const CHECKPOINT: BusInterface<Checkpoint> = {
  name: `${NM}.Checkpoint`,
  properties: {
    Devices: property('ao', ({ snapshot }) => snapshot.devices.map(({ path }) => path)),
    Created: property('x', ({ created }) => Math.floor(created)),
    RollbackTimeout: property('u', ({ timeout }) => timeout),
  },
};

export const checkpointList = (checkpoints: Checkpoints): Property<Model> =>
  property('ao', () => checkpoints.all.map(({ path }) => path));

/** The manager's. */
export function checkpointMethods(checkpoints: Checkpoints): Record<string, Method<Model>> {
  const onOne = (operation: string, run: (path: string, timeout: number) => unknown): Method<Model> => ({
    in: 'checkpoint:o',
    access: needs(`checkpoint-${operation}`, 'checkpoint-rollback'),
    run(_, [path, timeout]: [string, number], { details }) {
      details.arg = path;
      return run(path, timeout);
    },
  });
  return {
    CheckpointCreate: {
      in: 'devices:ao rollback_timeout:u flags:u',
      out: 'checkpoint:o',
      access: needs('checkpoint-create', 'checkpoint-rollback'),
      async run(model, [paths, timeout, flags]: [string[], number, number], { details }) {
        // For the routes of devices that others configured.
        await model.queries.refresh();
        const devices = paths.map((path) => cardOf(model.deviceAt(path)));
        details.arg = checkpoints.create(devices, timeout, flags).path;
        return details.arg;
      },
    },
    CheckpointDestroy: onOne('destroy', (path) =>
      path === NO_OBJECT ? checkpoints.destroyAll() : checkpoints.destroy(path),
    ),
    CheckpointRollback: { ...onOne('rollback', (path) => checkpoints.rollBack(path)), out: 'result:a{su}' },
    CheckpointAdjustRollbackTimeout: {
      ...onOne('adjust-rollback-timeout', (path, timeout) => checkpoints.adjust(path, timeout)),
      in: 'checkpoint:o add_timeout:u',
    },
  };
}
