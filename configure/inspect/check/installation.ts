// Whether what `nm-configure install` copied still matches the package that it came from.
import type { Diagnostic } from '../../../src/base/diagnostic.ts';
import type { ReadOnlyFiles } from '../../../src/base/files.ts';
import { INTEGRATIONS, type Integration } from '../../integration/catalog.ts';
import { copiesOf, fillIn, referencesOf } from '../../integration/copies.ts';
import { NO_PACKAGE } from '../../integration/dracut.ts';
import { orNothing } from './files.ts';

function checkIntegration(files: ReadOnlyFiles, integration: Integration): Diagnostic | undefined {
  const references = referencesOf(files, integration, '');
  if (!references) return undefined;
  const { name, mainFile, program } = integration;
  const { home, node } = references;
  const warning = (file: string, message: string, fix = `run 'nm-configure install ${name}' again`): Diagnostic => ({
    severity: 'warning',
    file,
    message,
    fix,
  });
  if (home === NO_PACKAGE) {
    const fix = "take nm-configure out of dracut's configuration, then run 'nm-configure uninstall dracut'";
    return warning(mainFile, 'this module is empty, as the real one was uninstalled', fix);
  }
  const needed = node ? [node, `${home}/dist/${program}`] : [`${home}/dist/native/${program}`];
  const missing = needed.find((path) => !files.stat(path));
  if (missing) return warning(mainFile, `it refers to ${missing}, which is gone`);
  const stale = copiesOf(files, integration, home, '').find(
    ({ target, template }) => files.readText(target) !== fillIn(template, references),
  );
  if (!stale) return undefined;
  const state = files.stat(stale.target) ? 'differs from the one' : 'is missing, though there is one';
  const rebuild = mainFile.endsWith('.service') ? "'systemctl daemon-reload'" : 'rebuild the initrd';
  const fix = `run 'nm-configure install --refresh', then ${rebuild}`;
  return warning(stale.target, `this copy ${state} in the package at ${home}`, fix);
}

export const checkInstallation = (files: ReadOnlyFiles): Diagnostic[] =>
  INTEGRATIONS.flatMap((integration) => orNothing(() => checkIntegration(files, integration)) ?? []);
