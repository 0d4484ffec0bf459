import { describe, expect, test } from 'vitest';
import { HARMS } from '../../monitor/tasks/harms';
import { project, runAgent } from '../support/agent';

const HEAD = `const { stat } = require('node:fs/promises'), { setTimeout: sleep } = require('node:timers/promises');
const { atomic } = require('slice-agent/api');
const io = async (value) => { await sleep(1); await stat(__filename); return value; };
const seen = [], log = (...values) => { seen.length = 0; seen[0] = String(values); };`;

/** Nothing in the program orders `b` after `a`: the test watches from a file that is not instrumented. */
const DRIVER = `new Function('require', \`return (async () => {
  const { setTimeout: sleep } = require('node:timers/promises');
  for (const file of process.argv.slice(2)) {
    const { a, b } = require('./' + file), isDone = new Int32Array(1);
    const watch = setInterval(() => isDone[0] && (clearInterval(watch), isDone[0] = 2, b()), 29);
    Promise.resolve(a()).then(() => sleep(7)).then(() => isDone[0] = 1);
    while (isDone[0] < 2) await sleep(11);
    await sleep(13);
  }
})()\`)(require);`;

describe.each(HARMS)('$name', async ({ name }) => {
  const { cases } = await import(`../../monitor/tasks/harms/${name}.ts`);
  const programs = ['harmful', 'harmless'].flatMap((verdict) =>
    Object.entries(cases[verdict]).map(([title, code], i) => ({ verdict, title, code, file: `${verdict}-${i}.js` })),
  );
  let outcome;
  const runAll = () => {
    const files = programs.map(({ file, code }) => [file, `${HEAD}\n${code}\nmodule.exports = { a, b };`]);
    const folder = project({ 'driver.js': DRIVER, ...Object.fromEntries(files) });
    return runAgent(folder, ['driver.js', ...programs.map(({ file }) => file)]);
  };

  test.each(programs)('$title is $verdict', async ({ verdict, file }) => {
    const { report, stderr } = await (outcome ??= runAll());
    const harms = report.findings.filter(({ accesses }) => accesses[0].file === file).map(({ harm }) => harm);
    expect([...new Set(harms)], stderr).toEqual(verdict === 'harmful' ? [name] : []);
  });
});
