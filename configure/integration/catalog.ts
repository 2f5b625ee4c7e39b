// What `nm-configure install` can copy into place, and where each file goes.
import { UsageError } from '../../src/base/errors.ts';
import { nearest } from '../../src/base/text.ts';

export interface Integration {
  readonly name: string;
  /** Which of the package's files go to which folder. The pattern's first group is the name there. */
  readonly places: readonly (readonly [source: RegExp, folder: string])[];
  /** The installed file that names the package and the Node.js in use. */
  readonly mainFile: string;
  /** The program that it runs, as named in dist/ and dist/native/. */
  readonly program: string;
  /** The command that puts it to use. */
  readonly next: string;
}

/** dracut-ng keeps 00-09 for other projects' modules, and ours must be checked before `network` picks a handler. */
export const DRACUT_MODULE = '/usr/lib/dracut/modules.d/09nm-configure';
export const UNITS = '/usr/lib/systemd/system';

export const DRACUT: Integration = {
  name: 'dracut',
  places: [[/^initrd\/dracut\/(.+)/, DRACUT_MODULE]],
  mainFile: `${DRACUT_MODULE}/module-setup.sh`,
  program: 'nm-configure',
  next: 'dracut --force --add nm-configure',
};

export const INTEGRATIONS: readonly Integration[] = [
  DRACUT,
  {
    name: 'initramfs-tools',
    places: [[/^initrd\/initramfs-tools\/(.+)/, '/usr/share/initramfs-tools']],
    mainFile: '/usr/share/initramfs-tools/hooks/nm-configure',
    program: 'nm-configure',
    next: 'update-initramfs -u',
  },
  {
    name: 'service',
    places: [[/^packaging\/systemd\/(nm-configure\.service)$/, UNITS]],
    mainFile: `${UNITS}/nm-configure.service`,
    program: 'nm-configure',
    next: 'systemctl enable nm-configure.service',
  },
  {
    name: 'daemon',
    places: [
      [/^packaging\/systemd\/(?!nm-configure\.service$)(.+)/, UNITS],
      [/^packaging\/dbus\/(.+\.conf)$/, '/usr/share/dbus-1/system.d'],
      [/^packaging\/dbus\/(.+\.policy)$/, '/usr/share/polkit-1/actions'],
      [/^packaging\/dbus\/(.+\.rules)$/, '/usr/share/polkit-1/rules.d'],
    ],
    mainFile: `${UNITS}/nm-configure-daemon.service`,
    program: 'nm-daemon',
    next: 'systemctl enable nm-configure-daemon.service',
  },
];

export const INTEGRATION_NAMES = INTEGRATIONS.map(({ name }) => name);

export function integrationNamed(name: string): Integration {
  const integration = INTEGRATIONS.find((each) => each.name === name);
  if (integration) return integration;
  const guess = nearest(name, INTEGRATION_NAMES);
  const advice = guess ? `did you mean ${guess}?` : `name any of ${INTEGRATION_NAMES.join(', ')}`;
  throw new UsageError(`there is no integration '${name}'; ${advice}`);
}
