import type { Finding } from '../vocabulary/findings';
import type { Place } from '../vocabulary/sites';
import { Sources } from './source';

const COMMENT = /(?:\/\/|\/\*)\s*slice-ignore(?![\w-])(.*)/;

/** Reads `// slice-ignore reason` from the original source, so it works however that was compiled, and changes no ordering. */
export function silencerFor(root: string): (finding: Finding) => Finding | undefined {
  const sources = new Sources(root);
  const reasonAt = ({ file, line }: Partial<Place>): string | undefined => {
    if (!file || !line) return undefined;
    const [above = '', own = ''] = [sources.lines(file)[line - 2], sources.lines(file)[line - 1]];
    return (COMMENT.exec(own) ?? (/^\s*\/[/*]/.test(above) ? COMMENT.exec(above) : null))?.[1].replace(/\*\/.*/, '');
  };
  return (finding) => {
    const reasons = finding.accesses
      .flatMap((access) => [access, ...(access.stack ?? [])])
      .flatMap((place) => reasonAt(place) ?? []);
    if (reasons.some((reason) => /[\p{L}\p{N}]/u.test(reason))) return undefined;
    return reasons.length > 0
      ? { ...finding, hint: 'A slice-ignore comment here has no reason after it, so it does not count.' }
      : finding;
  };
}
