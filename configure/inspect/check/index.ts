import { type Diagnostic, formatDiagnostic } from '../../../src/base/diagnostic.ts';
import { counted } from '../../../src/base/text.ts';
import { Device } from '../../../src/engine/device/device.ts';
import { canActivate, reportUnapplied } from '../../../src/profile/inspect.ts';
import { compareForAutoconnect } from '../../../src/profile/match.ts';
import { isOvsRowOnly } from '../../../src/profile/open-vswitch.ts';
import { dryRun } from '../dry-run.ts';
import type { Answer, InspectRequest } from '../request.ts';
import { loadSetup } from '../setup.ts';
import { diagnosticLine, diagnosticShape } from '../shapes.ts';
import { checkAddresses, checkSharedAddresses } from './addresses.ts';
import { checkCard } from './cards.ts';
import { checkConfigurationFile } from './configuration.ts';
import { checkDevice, type Surroundings } from './devices.ts';
import { orNothing, repeatedKeys } from './files.ts';
import { checkInstallation } from './installation.ts';
import { checkLogIn } from './log-in.ts';
import { adviceForMac, hasMac } from './machine.ts';
import { Relations } from './relations.ts';
import { type Scope, scopeOf } from './scope.ts';
import { checkServices } from './services.ts';
import { argumentNaming, diagnosticOf, type Finding, type Subject } from './subject.ts';
import { checkWired } from './wired.ts';

function* checkProfiles(subjects: readonly Subject[], around: Surroundings): Generator<Finding> {
  const { winners, contenders } = around.outcome;
  for (const subject of subjects) {
    if (!isOvsRowOnly(subject.profile)) yield* checkDevice(subject, around);
    yield* around.relations.check(subject);
    yield* checkAddresses(subject);
    yield* checkServices(subject, around.setup);
    yield* checkWired(subject, subjects);
    yield* checkCard(subject, around);
  }
  const together = new Set([...winners.values(), ...contenders.values()]);
  yield* checkSharedAddresses(subjects.filter((subject) => together.has(subject)));
}

const unproven = (finding: Finding): Finding => ({
  ...finding,
  doubt: true,
  fix: 'run as root, as a profile that you may not read could mend that',
});

/** A run goes on without an argument that it cannot take as written, but that is not the boot that was asked for. */
function checkArguments({ setup, devices }: Surroundings, { cmdline }: InspectRequest): Diagnostic[] {
  const renames = cmdline === undefined ? [] : setup.hints.renames;
  return [
    ...setup.argumentDiagnostics.map(
      (diagnostic): Diagnostic => ({ ...diagnostic, severity: diagnostic.file === undefined ? 'error' : 'warning' }),
    ),
    ...renames
      .filter(({ mac }) => !devices.some((device) => hasMac(device, mac)))
      .map(
        ({ mac }): Diagnostic => ({
          severity: 'error',
          subject: argumentNaming(setup.kernelArguments, mac),
          message: `this machine has no device with the address ${mac}`,
          fix: adviceForMac(mac, devices),
        }),
      ),
  ];
}

function checkFiles(scope: Scope, around: Surroundings): Diagnostic[] {
  const { configurationFiles, profileFiles, subjects, others } = scope;
  return [
    ...configurationFiles.flatMap((file) => checkConfigurationFile(file, around, [...subjects, ...others])),
    ...[...configurationFiles, ...profileFiles].flatMap((file) =>
      repeatedKeys(file, orNothing(() => around.setup.files.read(file)) ?? new Uint8Array()),
    ),
    ...subjects.flatMap(({ profile, file, places }) => reportUnapplied(profile, file, places)),
  ];
}

/** Drops duplicates, and puts the findings about kernel arguments first and the rest by file and line. */
function inOrder(diagnostics: readonly Diagnostic[]): Diagnostic[] {
  const distinct = new Map(diagnostics.map((diagnostic) => [formatDiagnostic(diagnostic), diagnostic]));
  return [...distinct.values()].sort(
    ({ file: a = '', line: first = 0 }, { file: b = '', line: second = 0 }) =>
      Number(a > b) - Number(a < b) || first - second,
  );
}

export async function check(request: InspectRequest): Promise<Answer> {
  const setup = loadSetup(request);
  const scope = scopeOf(setup, request);
  const supported = [...scope.subjects, ...scope.others]
    .filter(({ profile }) => canActivate(profile))
    .sort((a, b) => compareForAutoconnect(a.profile, b.profile));
  const outcome = dryRun({ ...setup, enabled: true }, await request.openKernel(), supported);
  const devices = outcome.cards.filter((card) => card instanceof Device).map(({ facts }) => facts);
  const around = { setup, outcome, devices, relations: new Relations(supported, devices) };
  const context = new Set(scope.others);
  const machine = { files: setup.files, now: request.clock.wallClock(), hasNetworkRoot: setup.hints.networkRoot };
  const findings = [...checkProfiles(supported, around), ...supported.flatMap((about) => checkLogIn(about, machine))]
    .filter(({ about }) => !context.has(about))
    .map((finding) => (finding.absence && !setup.seesAllProfiles ? unproven(finding) : finding));
  const diagnostics = inOrder([
    ...checkArguments(around, request),
    ...scope.diagnostics,
    ...checkFiles(scope, around),
    ...(request.paths.length === 0 ? checkInstallation(request.files) : []),
    ...findings.map((finding) => diagnosticOf(finding, setup.kernelArguments)),
  ]);

  const errors = diagnostics.filter(({ severity }) => severity === 'error').length;
  const warnings = diagnostics.length - errors;
  const checked = [
    ...(request.cmdline === undefined ? [] : ['the kernel arguments']),
    counted(scope.profileFiles.length, 'profile'),
    counted(scope.configurationFiles.length, 'configuration file'),
  ];
  const verdict =
    diagnostics.length === 0 ? 'no problems' : `${counted(errors, 'error')}, ${counted(warnings, 'warning')}`;
  const files = [...scope.configurationFiles, ...scope.profileFiles].sort();
  return {
    status: errors === 0 ? 0 : 2,
    json: { errors, warnings, files, diagnostics: diagnostics.map(diagnosticShape) },
    lines: [...diagnostics.map(diagnosticLine), `Checked ${checked.join(', ')}: ${verdict}`],
  };
}
