// Runs many small cases against one store in one process. Each case has a line of its own, by which its findings are known.
import { project, runAgent } from './agent';

/** Says, in the name of a skipped test, what it lacks. */
export const lacking = (variable) => (variable && !process.env[variable] ? ` (skipped: ${variable} is not set)` : '');

/**
 * A case's name begins with its verdict. Its code defines `a`, and may define `b`, which starts once `a` has finished and is
 * otherwise `a` again; with AT_ONCE set they start together. Each is given a name of its own. `prelude` defines `fresh(i)`, whose result the code has as `own`.
 */
export function casesProgram(prelude, cases) {
  const lines = Object.values(cases).map(
    (code) => `async (own) => { let b; ${code.replace(/\s*\n\s*/g, ' ')}; await both(a, b ?? a); },`,
  );
  return `const cases = [\n${lines.join('\n')}\n];
const { setTimeout: sleep } = require('node:timers/promises');
const inTurn = (a, b) => Promise.all([a('ann'), sleep(120).then(() => b('bob'))]);
const both = process.env.AT_ONCE ? (a, b) => Promise.allSettled([a('ann'), b('bob')]) : inTurn;
const io = (value) => sleep(1, value), done = [], work = async (what) => { done.push(what); };
${prelude}
(async () => { await open(); for (const [i, each] of cases.entries()) await each(await fresh(i)); await close(); console.log('ended', done.length > 0); })();`;
}

/** Returns each case's name with the harm that was found in it, in the shape of what is expected. */
export async function verdictsOf(prelude, cases, packages = [], env = {}) {
  const folder = project({ 'app.cjs': casesProgram(prelude, cases) }, packages);
  const { report, stdout, stderr } = await runAgent(folder, 'app.cjs', env);
  if (!stdout.includes('ended true')) throw new Error(stderr.slice(-3000));
  const isIn = (line) => (finding) =>
    [finding.accesses[0], ...(finding.accesses[0].stack ?? [])].some((place) => place.line === line);
  const found = Object.keys(cases).map((name, i) => {
    const harms = new Set(report.findings.filter(isIn(i + 2)).map(({ harm }) => harm));
    return name.replace(/^[\w-]+/, [...harms].join() || 'ok');
  });
  return { found, limits: report.limits, folder, report };
}
