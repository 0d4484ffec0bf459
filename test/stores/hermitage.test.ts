// The anomalies of Hermitage (github.com/ept/hermitage) that two calls of an application can show. One run predicts which
// of them each isolation level allows, and then the server is steered into each.
import { expect, test } from 'vitest';
import { CLI, NODE, project, readJson, run } from '../support/agent';
import { DRIVERS, FRESH_TABLE } from '../support/databases';
import { lacking } from '../support/stores';

const ANOMALIES = {
  'P4, a lost update': {
    call: 'const [{ n }] = await q(`SELECT n FROM ${t} WHERE id = 1`); await q(`UPDATE ${t} SET n = ? WHERE id = 1`, n + 1);',
    holds: '(await q(`SELECT n FROM ${t} WHERE id = 1`))[0].n === 5 + committed',
  },
  'G2-item, a write skew': {
    call: "if ((await q(`SELECT id FROM ${t} WHERE state = 'new'`)).length > 1) await q(`UPDATE ${t} SET state = 'off' WHERE id = ?`, id);",
    holds: "(await q(`SELECT id FROM ${t} WHERE state = 'new'`)).length > 0",
  },
  'G2, an insert against a predicate': {
    call: "if ((await q(`SELECT id FROM ${t} WHERE name = 'cat'`)).length === 0) await q(`INSERT INTO ${t} (id, name) VALUES (?, 'cat')`, id + 2);",
    holds: "(await q(`SELECT id FROM ${t} WHERE name = 'cat'`)).length < 2",
  },
  'G0, a write cycle': {
    call: 'for (const row of [1, 2]) await q(`UPDATE ${t} SET n = ? WHERE id = ?`, id, row);',
    holds: '(await q(`SELECT DISTINCT n FROM ${t}`)).length === 1',
  },
};
const LEVELS = ['READ COMMITTED', 'REPEATABLE READ', 'SERIALIZABLE'];
const ALLOWED = {
  pg: { P4: [LEVELS[0]], 'G2-item': LEVELS.slice(0, 2), G2: LEVELS.slice(0, 2) },
  mysql2: { P4: LEVELS.slice(0, 2), 'G2-item': LEVELS.slice(0, 2), G2: LEVELS.slice(0, 2) },
};

function suiteFor({ prelude }) {
  const tests = Object.entries(ANOMALIES).flatMap(([name, { call, holds }]) =>
    LEVELS.map(
      (
        level,
      ) => `test('${name.split(',')[0]} at ${level}', async () => { const t = await fresh(tables++); let committed = 0;
        const call = (id) => tx('${level}', async (q) => { ${call} }).then(() => committed++, () => {});
        await Promise.all([call(1), sleep(150).then(() => call(2))]);
        assert(${holds}); });`,
    ),
  );
  return `const { test, after } = require('node:test'), assert = require('node:assert'), { setTimeout: sleep } = require('node:timers/promises');
    let tables = 0; ${prelude}\n${FRESH_TABLE}\nafter(close);\n${tests.join('\n')}`;
}

for (const [name, allowed] of Object.entries(ALLOWED)) {
  const driver = DRIVERS[name];
  test.concurrent.skipIf(lacking(driver.needs))(
    `${name}: what is predicted is what the server allows${lacking(driver.needs)}`,
    async () => {
      const folder = project({ 'a.test.cjs': suiteFor(driver) }, driver.packages);
      const command = ['--require', 'slice-agent/node-test', 'a.test.cjs'];
      await run(folder, command, { SLICE_REPORT: 'report.json' });
      await run(folder, [CLI, 'stress', '--runs', '3', '--out', 'out', '--', NODE, ...command]);
      const predicted = readJson(folder, 'report.json').findings.flatMap(({ tests }) => tests.map((each) => each.name));
      const failed = readJson(folder, 'out/report.json').failures.map((failure) => failure.test);
      const expected = Object.entries(allowed).flatMap(([anomaly, levels]) =>
        levels.map((level) => `${anomaly} at ${level}`),
      );
      expect([predicted.sort(), failed.sort()]).toEqual([expected.sort(), expected]);
    },
  );
}
