import { type Site, UNKNOWN_SITE, relativePath } from '../../vocabulary/sites';

/** A copy with every field, in one order. The engine reads a field quickly only from objects of one shape. */
function shaped(site: Site, file: string, caller: Site | undefined): Site {
  const { line, column, name, kind, flags, traits, text, label, occurrence, unit, index, value, control } = site;
  return {
    flags,
    traits,
    unit,
    index,
    caller,
    value,
    control,
    kind,
    file,
    line,
    column,
    name,
    text,
    label,
    occurrence,
  };
}

/** Gives one number to each site, whichever threads describe it. */
export class SiteIndex {
  readonly sites: Site[] = [shaped(UNKNOWN_SITE, '', undefined)];
  private readonly numbers = new Map<string, number>();
  private readonly paths = new Map<string, string>();

  constructor(private readonly root: string) {}

  add(site: Site): number {
    const { paths } = this;
    if (!paths.has(site.file)) paths.set(site.file, relativePath(this.root, site.file));
    return this.intern(`${site.unit}:${site.index}`, shaped(site, paths.get(site.file)!, undefined));
  }

  withCaller(site: number, caller: number): number {
    const { sites } = this;
    return this.intern(`${site}<${caller}`, shaped(sites[site], sites[site].file, sites[caller]));
  }

  private intern(key: string, site: Site): number {
    if (!this.numbers.has(key)) this.numbers.set(key, this.sites.push(site) - 1);
    return this.numbers.get(key)!;
  }
}
