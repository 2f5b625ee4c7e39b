import type { Diagnostic } from '../../../src/base/diagnostic.ts';
import { nearest } from '../../../src/base/text.ts';
import { compileDeviceList } from '../../../src/config/device-list.ts';
import { listSyntaxOf } from '../../../src/config/known-keys.ts';
import { reviewFile } from '../../../src/config/review.ts';
import { isListed, splitSpecs } from '../../../src/config/spec-list.ts';
import type { Surroundings } from './devices.ts';
import { adviceForMac, adviceForName } from './machine.ts';
import type { Subject } from './subject.ts';

type Fault = readonly [message: string, fix: string] | undefined;

/** Patterns, types and drivers often stand for devices that come later, so only names and addresses must exist. */
function deviceFault(spec: string, { devices, relations }: Surroundings): Fault {
  const list = compileDeviceList([spec]);
  if (list.malformed.length > 0 || devices.some((device) => isListed(list, device))) return undefined;
  const [, mac] = /^(?:mac:)?((?:[\da-f]{1,2}[:-]){5,}[\da-f]{1,2})$/i.exec(spec) ?? [];
  if (mac) return [`this machine has no device with the address ${mac}`, adviceForMac(mac.toLowerCase(), devices)];
  const [, name] = /^(?:interface-name:[=~]?)?([^:*?]+)$/i.exec(spec) ?? [];
  if (name === undefined || relations.names.has(name)) return undefined;
  return [`this machine has no device ${name}`, adviceForName(name, [...relations.names])];
}

function profileFault(spec: string, subjects: readonly Subject[]): Fault {
  const [, tag, wanted = ''] = /^(id|uuid):(.*)$/i.exec(spec) ?? [];
  if (tag === undefined) return undefined;
  const key = tag.toLowerCase() === 'id' ? 'id' : 'uuid';
  const known = subjects.map(({ profile }) => profile.connection[key]);
  if (known.includes(key === 'id' ? wanted : wanted.toLowerCase())) return undefined;
  const meant = nearest(wanted, known);
  return [`no profile has the ${key} '${wanted}'`, meant ? `did you mean '${meant}'?` : 'correct or remove it'];
}

export function checkConfigurationFile(file: string, around: Surroundings, subjects: readonly Subject[]): Diagnostic[] {
  const { files, config } = around.setup;
  const diagnostics: Diagnostic[] = [];
  for (const [name, section] of reviewFile(files, config, file, (diagnostic) => diagnostics.push(diagnostic))) {
    for (const [key, { value, line }] of section) {
      if (listSyntaxOf(name, key) !== 'specs') continue;
      for (const spec of splitSpecs(value).map((written) => written.replace(/^except:/i, ''))) {
        const fault = key === 'allowed-connections' ? profileFault(spec, subjects) : deviceFault(spec, around);
        if (fault) {
          const [message, fix] = fault;
          diagnostics.push({ severity: 'warning', file, line, subject: `${name}.${key}`, message, fix });
        }
      }
    }
  }
  return diagnostics;
}
