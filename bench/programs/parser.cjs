// Acorn parses a large file, SCALE times over.
const { readFileSync } = require('node:fs');
const { parse } = require('acorn');

const source = readFileSync(require.resolve('typescript'), 'utf8');
let statements = 0;
for (let round = 0; round < Number(process.argv[2]); round++) {
  // Left alone, the engine lets dead trees pile up, and they would hide what the agent keeps.
  if (round > 0) globalThis.gc();
  statements += parse(source, { ecmaVersion: 'latest' }).body.length;
}
console.log(statements);
