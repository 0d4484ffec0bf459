// npm run bench [NAME...] prints the tables of docs/figures.md.
import { cpus, totalmem } from 'node:os';
import { accesses } from './accesses.mjs';
import * as finding from './finding.mjs';
import { heading } from './measure.mjs';
import * as packages from './packages.mjs';
import { suites } from './real-suites.mjs';
import * as speed from './speed.mjs';
import { suite } from './suite.mjs';

const RATIOS = ['express', 'acorn', 'vitest', 'start', 'nest', 'foresight', 'stores'];
const ORDER = [
  'kernels',
  'futex',
  'wasm',
  ...RATIOS,
  'trace',
  'suites',
  'accesses',
  'longer',
  'memory',
  'streaming',
  'traces',
  'steering',
  'suite',
];
const benchmarks = { ...speed, ...finding, ...packages, accesses, suites, suite };
const asked = process.argv.slice(2);
const unknown = asked.find((name) => !ORDER.includes(name));
if (unknown) throw new Error(`There is no benchmark "${unknown}". Choose from: ${ORDER.join(', ')}`);

const chosen = ORDER.filter((name) => asked.length === 0 || asked.includes(name));
console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GB`);
for (const name of chosen) {
  if (name === chosen.find((other) => RATIOS.includes(other))) heading('Work', 'Without', 'With the agent', 'Ratio');
  await benchmarks[name]();
}
