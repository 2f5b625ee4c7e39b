import { compileSpecs, type Spec, type SpecList, type Test } from './spec-list.ts';

/** What `[.config] enable` can ask about. */
export interface EnableFacts {
  readonly version: string;
  readonly tags: readonly string[];
}

/** Only the last number written is compared by `accepts`; those before it must be equal. */
function byVersion(text: string, accepts: (difference: number) => boolean): Test<EnableFacts> | undefined {
  if (!/^\d+(\.\d+){0,2}$/.test(text.trim())) return undefined;
  const wanted = text.split('.').map(Number);
  return ({ version }) => {
    const ours = version.split('.').map(Number);
    return wanted.every((part, at) => (at < wanted.length - 1 ? ours[at] === part : accepts((ours[at] ?? 0) - part)));
  };
}

function compile({ tag, argument }: Spec): Test<EnableFacts> | undefined {
  switch (tag) {
    case 'env':
      return ({ tags }) => argument !== '' && tags.includes(argument);
    case 'nm-version':
      return byVersion(argument, (difference) => difference === 0);
    case 'nm-version-min':
      return byVersion(argument, (difference) => difference >= 0);
    case 'nm-version-max':
      return byVersion(argument, (difference) => difference <= 0);
    default:
      return undefined;
  }
}

export const compileEnable = (specs: readonly string[]): SpecList<EnableFacts> => compileSpecs(specs, compile);
