/** Node's own modules, which only its inspector lets us reach. */
import Module from 'node:module';
import { apply } from './builtins';
import { variableAround } from './inspector';
import { type AnyFunction, patch } from './patch';

interface BuiltIn {
  id: string;
  loaded: boolean;
}

let nodesRequire: AnyFunction | undefined;

export function requireInternal<Exports>(name: string): Exports | undefined {
  try {
    nodesRequire ??= variableAround(Module.createRequire, 'require') as AnyFunction;
    return nodesRequire(name);
  } catch {
    // Node may have been built without an inspector, or its permissions may forbid one.
    return undefined;
  }
}

/**
 * `onUse` is told of each built-in module that is required or imported, and `load` runs each one's first load, Node's
 * hidden ones too. Returns whether it could be done.
 */
export function interceptBuiltIns(onUse: (name: string) => void, load: (run: () => unknown) => unknown): boolean {
  const realm = requireInternal<{ BuiltinModule?: AnyFunction }>('internal/bootstrap/realm');
  const methods = realm?.BuiltinModule?.prototype;
  if (!methods?.compileForPublicLoader || !methods.compileForInternalLoader) return false;
  patch(
    methods,
    'compileForPublicLoader',
    (native) =>
      function (this: BuiltIn) {
        onUse(this.id);
        return apply(native, this, []);
      },
  );
  patch(
    methods,
    'compileForInternalLoader',
    (native) =>
      function (this: BuiltIn) {
        return this.loaded ? apply(native, this, []) : load(() => apply(native, this, []));
      },
  );
  return true;
}
