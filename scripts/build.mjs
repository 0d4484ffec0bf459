// Bundles each entry on its own, so that start-up reads one small file and Babel loads only on a cache miss.
import { createHash } from 'node:crypto';
import { copyFileSync, readFileSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import wabt from 'wabt';
import { leanBabelTypes } from './lean-babel-types.mjs';

const common = {
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  format: 'cjs',
  outdir: 'dist',
  logLevel: 'warning',
};
// What runs in the program's threads must not go by the globals as the program has left them.
const inject = ['agent/platform/globals.ts'];
// Lets `require` return the default export itself, as Babel's and Vite's configuration files expect.
const asDefault = {
  js: 'module.exports = Object.assign(module.exports.default, { default: module.exports.default });',
};

rmSync('dist', { recursive: true, force: true });
// A private copy of Babel's parts shares no module with the program, and loads several times faster.
const babel = {
  ...common,
  inject,
  // Babel looks these up for each node that it builds, and the environment is slow to read.
  define: { 'process.env.BABEL_TYPES_8_BREAKING': 'undefined', 'process.env.BABEL_8_BREAKING': 'undefined' },
  minify: true,
  metafile: true,
};
const plugin = await build({
  ...babel,
  entryPoints: { transform: 'agent/loading/plugin-entry.ts' },
  plugins: [leanBabelTypes],
});
const generator = await build({ ...babel, entryPoints: { generator: 'instrument/printing/generator.ts' } });
// These are loaded only once a program uses SQL, Redis or WebAssembly threads.
const sqlParser = 'node_modules/@guanmingchiu/sqlparser-ts/wasm';
const extras = await build({
  ...common,
  inject,
  entryPoints: {
    wasm: 'instrument/wasm/rewrite.ts',
    'sql-parser': `${sqlParser}/sqlparser_rs_wasm.js`,
    'redis-commands': 'node_modules/@ioredis/commands/built/index.js',
  },
  define: { 'import.meta.url': 'undefined' },
  minify: true,
  metafile: true,
});
copyFileSync(`${sqlParser}/sqlparser_rs_wasm_bg.wasm`, 'dist/sql-parser.wasm');
const recorder = (await wabt()).parseWat('recorder.wat', readFileSync('agent/observers/wasm/recorder.wat', 'utf8'));
writeFileSync('dist/recorder.wasm', recorder.toBinary({}).buffer);
const bundled = new Set(
  [plugin, generator, extras]
    .flatMap(({ metafile }) => Object.keys(metafile.inputs))
    .flatMap((file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? []),
);
const licences = [...bundled, sqlParser].flatMap((folder) =>
  readdirSync(folder)
    .filter((name) => /^licen[cs]e/i.test(name))
    .map((name) => `${folder.split('node_modules/').at(-1)}\n\n${readFileSync(`${folder}/${name}`, 'utf8')}`),
);
writeFileSync('dist/licenses.txt', licences.join('\n----\n\n'));
const hashOf = (text) => createHash('sha1').update(text).digest('hex');
const version = hashOf(`${readFileSync('dist/transform.js')}${readFileSync('dist/generator.js')}`);
const entries = {
  ...common,
  packages: 'external',
  define: {
    PLUGIN_VERSION: JSON.stringify(version),
    WASM_VERSION: JSON.stringify(hashOf(readFileSync('dist/wasm.js'))),
  },
};

const banner = { js: '"use strict";' };
await build({
  ...entries,
  banner,
  inject,
  entryPoints: {
    agent: 'agent/entries/install.ts',
    jest: 'agent/entries/runners/jest.ts',
    'node-test': 'agent/entries/runners/node-test.ts',
    mocha: 'agent/entries/runners/mocha.ts',
    compiled: 'agent/loading/compiled.ts',
    session: 'agent/transport/session.ts',
  },
});
await build({
  ...entries,
  banner,
  entryPoints: {
    preload: 'agent/entries/preload.ts',
    'hooks-probe': 'agent/loading/hooks-probe.ts',
    'loader-thread': 'agent/loading/loader-thread.ts',
    'monitor-thread': 'agent/transport/monitor-thread.ts',
    api: 'agent/entries/api.ts',
    monitor: 'monitor/index.ts',
    cli: 'cli/main.ts',
  },
});
for (const name of ['agent', 'session', 'transform', 'generator']) {
  // In ASCII it is quickest to read, and takes half the memory.
  const code = readFileSync(`dist/${name}.js`, 'utf8').replace(
    /[^\0-\x7f]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  const stub = `module.exports = require('./compiled.js').loadCompiled('${name}.bundle.js', '${hashOf(code)}');\n`;
  writeFileSync(`dist/${name}.bundle.js`, `(function (module, require, __filename, __dirname) {${code}\n})`);
  writeFileSync(`dist/${name}.js`, stub);
}
await build({
  ...entries,
  entryPoints: { babel: 'instrument/plugin.ts', vitest: 'agent/entries/runners/vitest.ts' },
  footer: asDefault,
});
await build({
  ...entries,
  entryPoints: ['setup', 'modules', 'projects'].map((part) => `agent/entries/runners/vitest-${part}.ts`),
  format: 'esm',
  outExtension: { '.js': '.mjs' },
});
for (const [name, source] of [
  ['babel', 'instrument/plugin'],
  ['vitest', 'agent/entries/runners/vitest'],
]) {
  writeFileSync(`dist/${name}.d.ts`, `import plugin from './types/${source}';\nexport = plugin;\n`);
}
