/** Gives a rewritten module its hooks as it is instantiated. A compiled module brings all that this needs to any thread. */
import { types } from 'node:util';
import { type Description, OWN_NAME } from '../../../instrument/wasm/contract';
import { getOwnPropertyDescriptor, getterOf, isObject, ownKeys, parseJson } from '../../platform/builtins';
import { noteLimit } from '../../platform/limits';
import { whenThreaded } from '../../recorder/threaded';
import { ring } from '../../transport/ring';
import { sharedSourceOf } from '../shared-memory/views';
import { type Instance, Memory, customSections } from './engine';
import { InstanceHooks } from './hooks';

export interface Link {
  imports: unknown;
  /** To be called with the instance. */
  finish(instance: Instance): void;
}

const bufferOf = Memory && getterOf<object>(Memory.prototype, 'buffer');

/** It may come from another realm. */
function isSharedMemory(value: unknown): value is Memory {
  try {
    return typeof value === 'object' && types.isSharedArrayBuffer(bufferOf(value));
  } catch {
    return false;
  }
}

function valuesOf(holder: unknown): unknown[] {
  return isObject(holder) && !types.isProxy(holder)
    ? ownKeys(holder).map((key) => getOwnPropertyDescriptor(holder, key)?.value)
    : [];
}

function descriptionOf(module: unknown): Description | undefined {
  try {
    const [section] = customSections(module as object, OWN_NAME);
    return section && (parseJson(Buffer.from(section).toString()) as Description);
  } catch {
    return undefined;
  }
}

/** What its locks order cannot be seen, so nothing about that memory can be trusted. */
function distrust(candidates: unknown[]): void {
  for (const memory of candidates.filter(isSharedMemory)) {
    noteLimit(
      'A WebAssembly module that was not rewritten has a shared memory, so no race on that memory was looked for.',
    );
    whenThreaded(() => {
      const view = sharedSourceOf(bufferOf(memory));
      if (view) ring.note({ note: 'unseen memory', space: view.word >> 2 });
      ring.publish();
    });
  }
}

/** Stands for `holder`, whose getters run just as they would have. */
function seenThrough(holder: object, see: (name: PropertyKey, read: () => unknown) => unknown): object {
  return new Proxy({}, { get: (_, name) => see(name, () => Reflect.get(holder, name)) });
}

export function link(module: unknown, imports: unknown): Link {
  const description = descriptionOf(module);
  if (!description)
    return {
      imports,
      finish: ({ exports }) => distrust([...valuesOf(imports).flatMap(valuesOf), ...valuesOf(exports)]),
    };
  const given = imports === undefined && description.importsNothing ? {} : imports;
  if (!isObject(given)) return { imports, finish() {} };
  const hooks = new InstanceHooks(module as object, description);
  const { memory } = description;
  const watch = (value: unknown): unknown => (isSharedMemory(value) && hooks.watch(value), value);
  const withMemory = (namespace: unknown): unknown =>
    isObject(namespace)
      ? seenThrough(namespace, (name, read) => (name === memory[1] ? watch(read()) : read()))
      : namespace;
  return {
    imports: seenThrough(given, (name, read) =>
      name === OWN_NAME
        ? hooks.imports
        : typeof memory !== 'string' && name === memory[0]
          ? withMemory(read())
          : read(),
    ),
    finish: ({ exports }) => void (typeof memory === 'string' && watch(exports[memory])),
  };
}
