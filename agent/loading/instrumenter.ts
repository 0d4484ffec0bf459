import { isAbsolute, relative, sep } from 'node:path';
import { isInstrumented, withDriverReport } from '../../instrument/hooks';
import { mapUrlIn, versionOfMap } from '../../instrument/map-comment';
import { selectorFor } from '../../instrument/selection';
import type { TransformRequest, Transformed } from '../../instrument/transform';
import { unitOf } from '../../instrument/unit';
import type { Settings } from '../../settings/settings';
import { Cache } from '../../storage/cache';
import type { DriverFiles } from '../../vocabulary/stores';
import { stringify, withOriginalBuiltIns } from '../platform/builtins';
import { whileMuted } from '../platform/muting';
import { coverageUnit } from './coverage';
import { engineRefuses } from './engine-syntax';
import { runPlugin } from './run-plugin';
import { TEST_TOOLS } from './runner-code';
import { isSpared } from './runner-helpers';

/** Changes with the plugin's own code, so that an upgrade never meets a stale cache entry. */
declare const PLUGIN_VERSION: string;

export interface Source extends Omit<TransformRequest, 'unit' | 'selected' | 'selection' | 'takesTable'> {
  /** For code that will run in this thread: it is given what can then be left out of the code. */
  offer?: (unit: string, table: NonNullable<Transformed['table']>, source: string) => void;
}

/** Babel would take a minute over a larger file. */
const LONGEST_SOURCE = 3 * 2 ** 20;
/** In pieces, or tools that look for a map would take this file's text for one. */
const MAP_COMMENT = ['//#', 'sourceMappingURL=data:application/json;base64,'].join(' ');
export const OWN_FOLDER = __dirname + sep;

/** Source in, instrumented source out. It never throws: a file that it cannot handle is left as it is, and named. */
export class Instrumenter {
  /** Set while Babel is loading or working, whose own modules are left alone. */
  isBusy = false;
  /** Files for which this is true are left alone, without a word. */
  isExempt: (filename: string) => boolean = () => false;
  drivers: DriverFiles | undefined;
  private readonly cache = new Cache();
  readonly isSelected: (filename: string) => boolean;

  constructor(
    private readonly settings: Settings,
    private readonly onLimit: (text: string) => void,
  ) {
    this.isSelected = selectorFor(settings);
  }

  /** Returns code that carries its own source map, if anyone is going to read one. */
  instrument(source: Source): string {
    // Where Node keeps our map, coverage tools go by that.
    const hasReaders = process.sourceMapsEnabled && !source.scope;
    const coverage = process.env.NODE_V8_COVERAGE && !source.scope ? (hasReaders ? 'map' : 'offsets') : undefined;
    const result = this.transform({ mapTo: hasReaders ? 'original' : undefined, coverage, ...source });
    const code = this.withReport(result?.code ?? source.code, source);
    if (!result?.map) return code;
    if (coverage !== 'offsets') return `${code}\n${MAP_COMMENT}${Buffer.from(result.map).toString('base64')}`;
    whileMuted(() => this.cache.keep(coverageUnit(source.filename), result.map!));
    return code;
  }

  /** Adds to a driver's code, and leaves any other as it is. */
  withReport(code: string, { filename, format, scope }: Source): string {
    const file = filename.replaceAll(sep, '/');
    if (!this.drivers?.reporting.test(file)) return code;
    // Such a script has the module's code in a function.
    const end = scope === 'expression' ? code.search(/\}\s*\}\s*\)[;\s}]*$/) : code.length;
    return end < 0 ? code : withDriverReport(code.slice(0, end), file, format === 'module') + code.slice(end);
  }

  transform(source: Source): Transformed | undefined {
    return whileMuted(() => this.transformOrSay(source));
  }

  private transformOrSay(source: Source): Transformed | undefined {
    const { offer, ...request } = source;
    const { code, filename } = source;
    if (this.isBusy || filename.startsWith(OWN_FOLDER) || this.isExempt(filename) || isInstrumented(code))
      return undefined;
    const ordersNothing =
      TEST_TOOLS.test(filename) || isSpared(filename) || this.drivers?.codecs.test(filename.replaceAll(sep, '/'));
    if (ordersNothing && !this.isSelected(filename)) return undefined;
    this.isBusy = true;
    try {
      if (code.length > LONGEST_SOURCE) throw new Error(`it is larger than ${LONGEST_SOURCE / 2 ** 20} MB`);
      const selected = this.isSelected(filename);
      const url = source.inputMap ? undefined : mapUrlIn(code);
      const { include, exclude, root } = this.settings;
      const selection = url || source.inputMap ? { include, exclude, root } : undefined;
      const takesTable = offer !== undefined;
      const unit = unitOf(
        PLUGIN_VERSION,
        filename,
        selected,
        source.format,
        source.scope,
        source.lineOffset,
        source.mapTo,
        source.coverage,
        takesTable,
        source.inputMap && JSON.stringify(source.inputMap),
        url && versionOfMap(url, filename),
        selection && stringify(selection),
        code,
      );
      const result =
        this.cache.get(unit) ??
        withOriginalBuiltIns(() => this.transformAfresh({ ...request, unit, selected, selection, takesTable }));
      if (result.table) offer!(unit, result.table, code);
      return result;
    } catch (error) {
      if (code.length <= LONGEST_SOURCE && engineRefuses(source)) return undefined;
      this.onLimit(
        `${relative(this.settings.root, filename)} ran without being checked: ${String((error as Error).message).split('\n')[0]}.`,
      );
      return undefined;
    } finally {
      this.isBusy = false;
    }
  }

  private transformAfresh(request: TransformRequest): Transformed {
    const result = runPlugin(request);
    // Code that the program made as it ran may have secrets in it.
    if (request.scope !== 'script' && isAbsolute(request.filename)) this.cache.set(request.unit, result);
    return result;
  }
}

export let instrumenter: Instrumenter;

export function setUpInstrumenter(settings: Settings, onLimit: (text: string) => void): void {
  instrumenter = new Instrumenter(settings, onLimit);
}
