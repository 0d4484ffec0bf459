/** Node's own modules, which only its inspector lets us reach. */
import Module from 'node:module';
import { defineProperty } from './builtins';
import { variableAround } from './inspector';
import type { AnyFunction } from './patch';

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

/** A getter, unlike a wrapper, is off the stack by the time that a module warns of its own use. */
function beforeEachCall(methods: object, name: string, note: (builtIn: BuiltIn) => void): void {
  const method: unknown = Reflect.get(methods, name);
  defineProperty(methods, name, {
    get(this: BuiltIn) {
      note(this);
      return method;
    },
  });
}

/**
 * `onUse` is told of each built-in module that is required or imported, and `onLoad` of each that is about to be compiled,
 * Node's hidden ones too. Returns whether it could be done.
 */
export function watchBuiltIns(onUse: (name: string) => void, onLoad: (name: string) => void): boolean {
  const realm = requireInternal<{ BuiltinModule?: AnyFunction }>('internal/bootstrap/realm');
  const methods = realm?.BuiltinModule?.prototype;
  if (!methods?.compileForPublicLoader || !methods.compileForInternalLoader) return false;
  beforeEachCall(methods, 'compileForPublicLoader', ({ id }) => onUse(id));
  beforeEachCall(methods, 'compileForInternalLoader', ({ id, loaded }) => loaded || onLoad(id));
  return true;
}
