import { type Arguments, argumentsOf, type BusInterface } from './interface.ts';

const DOCTYPE =
  '<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN" ' +
  '"http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">';

const element = (tag: string, name: string, children: readonly string[]): string[] => [
  `<${tag} name="${name}">`,
  ...children.map((line) => `  ${line}`),
  `</${tag}>`,
];

const argumentLines = (list: Arguments | undefined, direction?: string): string[] =>
  argumentsOf(list).map(
    ({ name, signature }) => `<arg name="${name}" type="${signature}"${direction ? ` direction="${direction}"` : ''}/>`,
  );

const interfaceLines = ({ name, methods = {}, signals = {}, properties = {} }: BusInterface<unknown>): string[] =>
  element('interface', name, [
    ...Object.entries(methods).flatMap(([member, method]) =>
      element('method', member, [...argumentLines(method.in, 'in'), ...argumentLines(method.out, 'out')]),
    ),
    ...Object.entries(signals).flatMap(([member, { args }]) => element('signal', member, argumentLines(args))),
    ...Object.entries(properties).map(
      ([member, { signature, write }]) =>
        `<property name="${member}" type="${signature}" access="${write ? 'readwrite' : 'read'}"/>`,
    ),
  ]);

/** The next elements of the paths that lie below `path`. */
export function childrenOf(path: string, paths: readonly string[]): string[] {
  const prefix = path === '/' ? path : `${path}/`;
  const below = paths.filter((other) => other.startsWith(prefix));
  return [...new Set(below.map((other) => other.slice(prefix.length).replace(/\/.*/, '')))];
}

export function introspect(interfaces: readonly BusInterface<unknown>[], children: readonly string[]): string {
  const lines = [...interfaces.flatMap(interfaceLines), ...children.map((name) => `<node name="${name}"/>`)];
  return [DOCTYPE, '<node>', ...lines.map((line) => `  ${line}`), '</node>', ''].join('\n');
}
