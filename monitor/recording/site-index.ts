import { type Site, UNKNOWN_SITE } from '../sites';

/** With forward slashes on every system, so that ids and baselines travel between them. */
export function relativePath(root: string, file: string): string {
  const from = root.split(/[\\/]/).filter((part, i) => part !== '' || i === 0);
  const to = file.split(/[\\/]/);
  if (from[0] !== to[0]) return to.join('/');
  let shared = 0;
  while (shared < from.length && from[shared] === to[shared]) shared++;
  return [...from.slice(shared).map(() => '..'), ...to.slice(shared)].join('/');
}

/** Gives one number to each site, whichever threads describe it. */
export class SiteIndex {
  readonly sites: Site[] = [UNKNOWN_SITE];
  private readonly numbers = new Map<string, number>();

  constructor(private readonly root: string) {}

  add(site: Site): number {
    return this.intern(`${site.unit}:${site.index}`, { ...site, file: relativePath(this.root, site.file) });
  }

  withCaller(site: number, caller: number): number {
    return this.intern(`${site}<${caller}`, { ...this.sites[site], caller: this.sites[caller] });
  }

  private intern(key: string, site: Site): number {
    if (!this.numbers.has(key)) this.numbers.set(key, this.sites.push(site) - 1);
    return this.numbers.get(key)!;
  }
}
