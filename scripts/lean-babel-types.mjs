// An esbuild plugin that stands in for @babel/types. The real one sets up a validator for each field of each node when it
// loads, and runs them on all that it builds. This one is written from the same tables, and validates nothing.
import { readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import types from '@babel/types';

const LIBRARY = 'node_modules/@babel/types/lib';
const NAMESPACE = 'lean-babel-types';

function builder(type) {
  const name = type.replace(/^(?:TS|JSX|[A-Z])/, (start) => start.toLowerCase());
  const keys = types.BUILDER_KEYS[type];
  const parameters = keys.map((key, i) => `p${i} = ${JSON.stringify(types.NODE_FIELDS[type][key].default ?? null)}`);
  const fields = keys.map((key, i) => `${key}: p${i}`);
  return [name, `(${parameters}) => ({ type: '${type}', ${fields} })`];
}

function test(name, members) {
  const cases = members.map((type) => `case '${type}':`).join(' ');
  return [
    `is${name}`,
    `(node, fields) => { switch (node?.type) { ${cases} return !fields || has(node, fields); } return false; }`,
  ];
}

/** The library's other functions are its own, each from the file of its name. */
function borrowed() {
  return readdirSync(LIBRARY, { recursive: true })
    .filter((file) => file.endsWith('.js') && typeof types[basename(file, '.js')] === 'function')
    .map((file) => [basename(file, '.js'), `/* @__PURE__ */ (() => require('./${join(LIBRARY, file)}').default)()`]);
}

function index() {
  const members = new Map([
    ...borrowed(),
    ...Object.keys(types.BUILDER_KEYS).flatMap((type) => [builder(type), test(type, [type])]),
    ...Object.entries(types.FLIPPED_ALIAS_KEYS).map(([alias, list]) => test(alias, list)),
  ]);
  return [
    `export { VISITOR_KEYS } from './definitions/index.js';`,
    'const has = (node, fields) => { for (const key in fields) if (node[key] !== fields[key]) return false; return true; };',
    ...[...members].map(([name, code]) => `const $${name} = ${code}; export { $${name} as ${name} };`),
  ].join('\n');
}

function tables() {
  const fieldsOf = (type) => Object.fromEntries(Object.keys(types.NODE_FIELDS[type]).map((key) => [key, 0]));
  const NODE_FIELDS = Object.fromEntries(Object.keys(types.NODE_FIELDS).map((type) => [type, fieldsOf(type)]));
  return Object.entries({ VISITOR_KEYS: types.VISITOR_KEYS, NODE_FIELDS })
    .map(([name, table]) => `export const ${name} = JSON.parse(${JSON.stringify(JSON.stringify(table))});`)
    .join('\n');
}

export const leanBabelTypes = {
  name: NAMESPACE,
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^@babel\/types$/ }, () => ({ path: 'index', namespace: NAMESPACE }));
    onResolve({ filter: /\/definitions\/index\.js$/ }, () => ({ path: 'tables', namespace: NAMESPACE }));
    onLoad({ filter: /./, namespace: NAMESPACE }, ({ path }) => ({
      contents: path === 'index' ? index() : tables(),
      resolveDir: '.',
    }));
  },
};
