import { type Site, UNKNOWN_SITE, relativePath } from '../../vocabulary/sites';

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
