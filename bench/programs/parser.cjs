// Acorn parses a large file, SCALE times over.
const { readFileSync } = require('node:fs');
const { parse } = require('acorn');

const source = readFileSync(require.resolve('typescript'), 'utf8');
let statements = 0;
for (let round = 0; round < Number(process.argv[2]); round++) statements += parse(source, { ecmaVersion: 'latest' }).body.length;
console.log(statements);
