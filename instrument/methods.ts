/** The built-in methods whose calls are worth a hook, by what they do to their receiver. */
import type { WholeAccess } from './hooks';

/** The agent asks these while the program runs, which may have replaced the methods of Set. */
function names(list: string): Pick<Set<string>, 'has'> {
  const set = new Set(list.split(' '));
  return { has: set.has.bind(set) };
}

export const ARRAY_READERS = names(
  'at concat entries every filter find findIndex findLast findLastIndex flat flatMap forEach includes indexOf join keys ' +
    'lastIndexOf map reduce reduceRight slice some toReversed toSorted toSpliced values with',
);
export const ARRAY_WRITERS = names('copyWithin fill pop push reverse shift sort splice unshift');
export const KEYED_READERS = names('get has hasOwnProperty');
export const KEYED_WRITERS = names('add set delete');
export const LISTENER_WRITERS = names(
  'on once addListener prependListener prependOnceListener off removeListener removeAllListeners',
);
export const LISTENER_READERS = names('emit listenerCount listeners');

const OTHERS = names(
  'clear load store sub and or xor exchange compareExchange wait waitAsync notify ' +
    'toString toJSON copy compare equals write swap16 swap32 swap64 decode encodeInto from end',
);
const BINARY_ACCESSOR = /^(?:read|write|get|set)(?:Big)?(?:U?[iI]nt|Float|Double)\d*(?:[LB]E)?$/;
const HOOKED = [ARRAY_READERS, ARRAY_WRITERS, KEYED_READERS, KEYED_WRITERS, LISTENER_READERS, LISTENER_WRITERS];

/** The hook needs the receiver. */
export function isCollectionMethod(name: string): boolean {
  return name === 'clear' || HOOKED.some((set) => set.has(name));
}

/** The method may touch shared memory, and needs only its call site. */
export function isMemoryMethod(name: string): boolean {
  return OTHERS.has(name) || BINARY_ACCESSOR.test(name);
}

export function takesKey(name: string): boolean {
  return [KEYED_READERS, KEYED_WRITERS, LISTENER_READERS, LISTENER_WRITERS].some((set) => set.has(name));
}

/** How a built-in function or constructor touches the whole of its first argument, if it does. */
export function wholeAccessOf(callee: string): WholeAccess | undefined {
  if (callee === 'Array.from' || callee === 'Set' || callee === 'Map') return 'values';
  if (/^(?:Object\.(?:keys|assign|getOwnPropertyNames)|Reflect\.ownKeys)$/.test(callee)) return 'keys';
  if (callee === 'JSON.stringify') return 'serialise';
  if (callee === 'structuredClone') return 'clone';
  return /^(?:Object\.(?:values|entries|fromEntries)|Promise\.(?:all|allSettled|any|race)|Buffer\.concat|(?:Big)?(?:Uint|Int|Float)\d+(?:Clamped)?Array)$/.test(
    callee,
  )
    ? 'copy'
    : undefined;
}
