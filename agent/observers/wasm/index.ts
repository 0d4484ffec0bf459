/** WebAssembly modules that have a shared memory. They are rewritten as they are compiled, and others are left alone. */
import { OWN_NAME } from '../../../instrument/wasm/contract';
import type { Settings } from '../../../settings/settings';
import { apply, construct, promiseThen } from '../../platform/builtins';
import { type AnyFunction, patch, patchConstructor } from '../../platform/patch';
import type { EventSource } from '../source';
import { type Instance, hasWebAssembly } from './engine';
import { link } from './linking';
import { toCompile, watchWasmFiles } from './rewriting';

type Namespace = Record<string, AnyFunction>;

let settings: Settings;

function then<Value>(promise: unknown, next: (value: Value) => unknown): unknown {
  return promiseThen(promise, next);
}

function patchCompiling(wasm: Namespace): void {
  patchConstructor(wasm, 'Module', (native, args, newTarget) =>
    construct(
      native,
      args.map((each, i) => (i === 0 ? toCompile(each, settings) : each)),
      newTarget,
    ),
  );
  patch(
    wasm,
    'compile',
    (native) =>
      (...args: unknown[]) =>
        apply(
          native,
          wasm,
          args.map((each, i) => (i === 0 ? toCompile(each, settings) : each)),
        ),
  );
  patch(
    wasm.Module,
    'imports',
    (native) =>
      (...args: unknown[]) =>
        (apply(native, wasm.Module, args) as { module: string }[]).filter(({ module }) => module !== OWN_NAME),
  );
}

/** `compile` is the engine's own. */
function patchInstantiating(wasm: Namespace, compile: AnyFunction, Module: AnyFunction): void {
  patchConstructor(wasm, 'Instance', (native, [module, given, ...rest], newTarget) => {
    const { imports, finish } = link(module, given);
    const instance = construct(native, [module, imports, ...rest], newTarget) as Instance;
    finish(instance);
    return instance;
  });
  patch(wasm, 'instantiate', (native) => {
    const instantiate = (module: unknown, given: unknown): unknown => {
      const { imports, finish } = link(module, given);
      return then(native(module, imports), (instance: Instance) => (finish(instance), instance));
    };
    return (...args: unknown[]) => {
      const [source, given, ...rest] = args;
      if (source instanceof Module) return instantiate(source, given);
      const bytes = toCompile(source, settings);
      if (bytes === source)
        return then(
          apply(native, wasm, args),
          (made: { instance: Instance }) => (link(undefined, given).finish(made.instance), made),
        );
      return then(compile(bytes, ...rest), (module) =>
        then(instantiate(module, given), (instance) => ({ module, instance })),
      );
    };
  });
}

/** The engine judges the response, and a copy of its bytes shows whether the module has to be rewritten. */
function patchStreaming(wasm: Namespace, compile: AnyFunction): void {
  const { compileStreaming } = wasm;
  const rewrittenFrom = async (response: Response): Promise<unknown> => {
    const bytes = await (async () => response.clone().arrayBuffer())().catch(() => undefined);
    const rewritten = toCompile(bytes, settings);
    return rewritten === bytes ? undefined : rewritten;
  };
  patch(wasm, 'compileStreaming', (native) => async (source: Promise<Response>, ...rest: unknown[]) => {
    const rewritten = await rewrittenFrom(await source);
    const module = await native(source, ...rest);
    return rewritten ? compile(rewritten, ...rest) : module;
  });
  patch(
    wasm,
    'instantiateStreaming',
    (native) =>
      async (source: Promise<Response>, given: unknown, ...rest: unknown[]) => {
        const rewritten = await rewrittenFrom(await source);
        if (!rewritten)
          return then(
            native(source, given, ...rest),
            (made: { instance: Instance }) => (link(undefined, given).finish(made.instance), made),
          );
        await compileStreaming(source, ...rest);
        const module = await compile(rewritten, ...rest);
        return { module, instance: await wasm.instantiate(module, given) };
      },
  );
}

export const webAssembly: EventSource = {
  start(host) {
    ({ settings } = host);
    watchWasmFiles();
  },
  patchRealm(realm) {
    if (!hasWebAssembly) return;
    const wasm = Reflect.get(realm, 'WebAssembly') as Namespace;
    const { compile, Module } = wasm;
    patchCompiling(wasm);
    patchInstantiating(wasm, compile, Module);
    patchStreaming(wasm, compile);
  },
};
