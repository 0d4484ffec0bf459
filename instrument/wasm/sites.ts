/** The table of a module's sites, in the form that the plugin gives those of JavaScript. */
import { SiteFlag, type SiteKind, SiteTrait } from '../../vocabulary/sites';
import { type SiteDraft, encodeSites } from '../site-table';
import type { LineFinder } from './lines';

/** Where toolchains keep their own libraries, whose `volatile` cells and plain accesses to locks are meant. */
const TOOLCHAIN =
  /[\\/](?:emsdk|emscripten|rustc|\.rustup|\.cargo|wasi-(?:sdk|libc|sysroot)[^\\/]*|system[\\/]lib|[^\\/]*sysroot|usr[\\/](?:include|lib|share))[\\/]/;

export class SiteTable {
  private readonly sites: (SiteDraft & { file: string; owner: number })[] = [];

  constructor(
    private readonly file: string,
    private readonly findLine: LineFinder | undefined,
    private readonly isSelected: boolean,
  ) {}

  get length(): number {
    return this.sites.length;
  }

  /** `owner` is the index of the function, and `offset` the instruction's place in the module. */
  add(kind: SiteKind, key: string, owner: number, offset: number): number {
    const place = this.findLine?.(offset);
    const isLibrary = this.findLine !== undefined && (!place || TOOLCHAIN.test(place.file));
    const traits =
      SiteTrait.Compiled | (isLibrary ? SiteTrait.Library : 0) | (this.isSelected ? 0 : SiteTrait.Unwatched);
    const { file = this.file, line = 0, column = -1 } = place ?? {};
    // Nothing is known of where a value goes, so any may decide a branch.
    const flags = SiteFlag.Guard | SiteFlag.Result;
    const index = this.sites.length;
    return (
      this.sites.push({
        index,
        kind,
        flags,
        traits,
        file,
        line,
        column,
        text: 'memory',
        name: '',
        key,
        owner,
        value: [],
        control: [],
      }) - 1
    );
  }

  encode(names: ReadonlyMap<number, string>): string {
    for (const site of this.sites) site.name = names.get(site.owner) ?? `wasm-function[${site.owner}]`;
    let next = 0;
    return encodeSites(this.sites, () => this.sites[next++]);
  }
}
