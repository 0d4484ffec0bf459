/** Jest compiles each module itself, through `vm`, into a realm with built-ins of its own. */
import { isAbsolute } from 'node:path';
import vm from 'node:vm';
import type * as TraceMapping from '@jridgewell/trace-mapping';
import { RUNTIME_GLOBAL } from '../../instrument/runtime-global';
import { apply, construct } from '../platform/builtins';
import { type AnyFunction, originals, patch, patchConstructor } from '../platform/patch';
import { type Source, instrumenter } from './instrumenter';

/** From instrumented code back to what jest compiled, for which it has maps of its own. */
const maps = new Map<string, string | TraceMapping.TraceMap>();
let isPatched = false;

function instrument(code: unknown, filename: unknown, how: Pick<Source, 'format' | 'scope'>): unknown {
  if (typeof code !== 'string' || typeof filename !== 'string' || !isAbsolute(filename)) return code;
  const result = instrumenter.transform({ code, filename, ...how, mapTo: 'input' });
  if (result) maps.set(filename, result.map!);
  return instrumenter.withReport(result?.code ?? code, { code, filename, ...how });
}

function isSandbox(context: unknown): boolean {
  return (
    typeof context === 'object' && context !== null && vm.runInContext(`typeof ${RUNTIME_GLOBAL}`, context) === 'object'
  );
}

function patchVm(): void {
  patch(
    vm,
    'compileFunction',
    (compile) =>
      function (code: unknown, parameters: unknown, options?: vm.CompileFunctionOptions) {
        return apply(compile, this, [
          isSandbox(options?.parsingContext) ? instrument(code, options!.filename, { format: 'commonjs' }) : code,
          parameters,
          options,
        ]);
      },
  );
  const rewriteFor = (name: string, rewrite: (code: unknown, options: Record<string, unknown>) => unknown): void =>
    patchConstructor(vm, name, (native, [code, options], newTarget) =>
      construct(native, [rewrite(code, (options ?? {}) as Record<string, unknown>), options], newTarget),
    );
  rewriteFor('SourceTextModule', (code, { context, identifier }) =>
    isSandbox(context) ? instrument(code, identifier, { format: 'module' }) : code,
  );
  // Up to release 29, jest wraps each module in a script.
  rewriteFor('Script', (code, { filename }) =>
    String(code).startsWith('({"Object.<anonymous>"')
      ? instrument(code, filename, { format: 'commonjs', scope: 'expression' })
      : code,
  );
}

function restoreColumn(frame: NodeJS.CallSite): NodeJS.CallSite {
  const file = frame.getFileName() ?? '';
  if (!maps.has(file)) return frame;
  const { TraceMap, originalPositionFor } = require('@jridgewell/trace-mapping') as typeof TraceMapping;
  if (typeof maps.get(file) === 'string') maps.set(file, new TraceMap(maps.get(file) as string));
  const { line, column } = originalPositionFor(maps.get(file) as TraceMapping.TraceMap, {
    line: frame.getLineNumber() ?? 1,
    column: (frame.getColumnNumber() ?? 1) - 1,
  });
  if (line === null) return frame;
  const names = Object.getOwnPropertyNames(Object.getPrototypeOf(frame)) as (keyof NodeJS.CallSite)[];
  const methods = Object.fromEntries(names.map((name) => [name, () => (frame[name] as AnyFunction)()]));
  return Object.create({ ...methods, getLineNumber: () => line, getColumnNumber: () => column + 1 }) as NodeJS.CallSite;
}

/** Inline snapshots are written at the column that a stack gives. */
function keepColumns(realm: typeof globalThis): void {
  if (!realm.Error.prepareStackTrace || originals.has(realm.Error.prepareStackTrace)) return;
  patch(
    realm.Error,
    'prepareStackTrace',
    (prepare) =>
      function (error: unknown, frames: NodeJS.CallSite[]) {
        return apply(prepare, this, [error, frames.map(restoreColumn)]);
      },
  );
}

export function instrumentSandbox(sandbox: typeof globalThis): void {
  if (!isPatched) patchVm();
  isPatched = true;
  for (const realm of [sandbox, globalThis]) keepColumns(realm);
}
