import assert from 'node:assert/strict';
import { test } from 'node:test';
import { busObject, membership, property } from '../../../src/daemon/dbus/bus/interface.ts';
import { ObjectTree } from '../../../src/daemon/dbus/bus/tree.ts';
import { overTheWire } from './fixtures.ts';

const LINKED = {
  name: 'a.Linked',
  properties: { Next: property('o', ({ next }) => next), All: property('ao', ({ all = [] }) => all) },
  signals: { Joined: membership('All', 'path:o', 'joined'), Gone: { onRemoval: true } },
};

const linked = (path, subject) => busObject(path, subject, LINKED);

function watched() {
  const heard = [];
  const shown = (values) => Object.entries(values).map(([name, { value }]) => `${name}=${value}`);
  const tree = new ObjectTree('/', ({ path, member, body = [] }) => {
    if (member === 'InterfacesAdded') heard.push(['+', body[0], ...shown(body[1]['a.Linked'])].join(' '));
    else if (member === 'InterfacesRemoved') heard.push(`- ${body[0]}`);
    else heard.push([path, ...(member === 'PropertiesChanged' ? shown(body[1]) : [member, ...body])].join(' '));
  });
  return { tree, take: () => heard.splice(0) };
}

test('objects that refer to each other come and go without a dangling reference', () => {
  const { tree, take } = watched();
  tree.replace([linked('/a', { next: '/b' }), linked('/b', { next: '/a' })]);
  assert.deepEqual(take(), ['+ /a Next=/ All=', '+ /b Next=/a All=', '/a Next=/b']);
  tree.replace([]);
  assert.deepEqual(take(), ['/a Next=/', '/b Next=/', '/a Gone', '- /a', '/b Gone', '- /b']);
});

test('only what differs is sent, and a list names an object only once it is there', () => {
  const { tree, take } = watched();
  const list = linked('/list', { all: ['/a'] });
  tree.update([list]);
  take();
  tree.update([list]);
  assert.deepEqual(take(), []);
  tree.update([linked('/a', {}), list]);
  assert.deepEqual(take(), ['+ /a Next=/ All=', '/list All=/a', '/list Joined /a']);
});

test('an immutable object is read once, and again when another takes its path', () => {
  const { tree, take } = watched();
  let reads = 0;
  const immutable = (next) => ({
    ...linked('/a', {
      get next() {
        reads++;
        return next;
      },
    }),
    isImmutable: true,
  });
  const first = immutable('/');
  tree.replace([first]);
  tree.replace([first]);
  assert.equal(reads, 1);
  tree.replace([immutable('/a')]);
  assert.deepEqual(take(), ['+ /a Next=/ All=', '/a Next=/a']);
});

test('the list of all objects follows each addition, change and removal', () => {
  const { tree } = watched();
  const fetched = () =>
    Object.entries(overTheWire('ya{oa{sa{sv}}}', 0, () => tree.managedObjects())[1]).map(
      ([path, interfaces]) => `${path} ${interfaces['a.Linked'].Next.value}`,
    );
  tree.replace([linked('/a', {})]);
  assert.deepEqual(fetched(), ['/a /']);
  tree.update([linked('/b', { next: '/a' })]);
  assert.deepEqual(fetched(), ['/a /', '/b /a']);
  tree.update([linked('/a', { next: '/a' })]);
  assert.deepEqual(fetched(), ['/a /a', '/b /a']);
  tree.replace([linked('/a', { next: '/a' })]);
  assert.deepEqual(fetched(), ['/a /a']);
});
