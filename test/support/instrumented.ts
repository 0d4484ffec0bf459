import { types } from 'node:util';
import vm from 'node:vm';
import { isSafeOperand } from '../../agent/observers/shared-memory/safe-operands';
import { callable, some } from '../../agent/platform/engine-errors';
import { generateCode } from '../../instrument/printing/generator';
import { transform } from '../../instrument/transform';

/** Runs a script body with hooks that log each access as "read a[0]", and returns its result too. */
export function runInstrumented(code, { selected = true, filename = '/project/case.js' } = {}) {
  const events = [];
  let rows;
  const log = (site, value, key?) => {
    const [kind, , , , text] = rows[site];
    if (kind !== 'call' || key !== undefined)
      events.push(`${kind} ${text}${key === undefined || key === '' ? '' : ` @${String(key)}`}`);
    return value;
  };
  const __slice = {
    file: (_unit, _count, _keys, table) => ((rows = JSON.parse(table).rows), 0),
    scope: () => 0,
    enter: () => ({}),
    enterAccessor: () => ({}),
    given() {},
    see: (site) => log(site, undefined),
    merge: (site) => log(site, undefined, 'each'),
    peek: (object, name) =>
      types.isProxy(object) ? undefined : Object.getOwnPropertyDescriptor(object ?? {}, name)?.value,
    leave: (_frame, value) => value,
    wait: (_frame, value) => value,
    at: (_site, value) => value,
    use: (site, _receiver, key, value) => log(site, value, Object(key) === key ? 'object' : key || ''),
    get: (site, object) => log(site, object),
    set: (site, _object, value) => log(site, value),
    key: (site, _object, key) => log(site, key, Object(key) === key ? 'object' : key),
    put: (site, _object, key, value) => log(site, value, Object(key) === key ? 'object' : key),
    steady: ArrayBuffer.isView,
    safe: isSafeOperand,
    span: (site, _array, first, last, passes) =>
      typeof first === 'number' && typeof last === 'number' && log(site, undefined, `${first}..${last} in ${passes}`),
    all: (site, object) => log(site, object, 'all'),
    some,
    fn: callable,
    call: (callee, receiver, ...args) => Reflect.apply(callee, receiver, args),
  };
  const output = transform({ code, filename, unit: 'unit', selected, format: 'commonjs' }, generateCode).code;
  return { result: outcome(output, __slice), events, rows, output };
}

/** What a script body returns or throws. */
export function outcome(code, __slice?) {
  try {
    return vm.compileFunction(code, ['__slice'])(__slice);
  } catch (error) {
    return `${error.name}: ${error.message}`;
  }
}
