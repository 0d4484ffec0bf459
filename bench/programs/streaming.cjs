// Four threads write CELLS cells of their own, ROUNDS times over, and meet on a counter. No reordering matches the pattern, so the search is exhaustive.
const { check, pattern } = require('slice-agent/monitor');

const [cells, rounds] = process.argv.slice(2).map(Number);
const threads = ['A', 'B', 'C', 'D'];
const trace = {
  *[Symbol.iterator]() {
    for (const thread of threads)
      for (let i = 0; i < cells * rounds; i++) yield { thread, op: 'w', target: `${thread}${i % cells}` };
    for (const thread of threads) for (const op of ['r', 'w']) yield { thread, op, target: 'counter' };
  },
};
const { findings, limits, peakStates } = check(trace, pattern('D:w(counter)', 'B:w(B1)', 'A:w(A0)'), {
  engine: 'stream',
  model: 'whole',
  k: 2,
});
console.log(JSON.stringify({ isExhaustive: findings.length + limits.length === 0, peakStates }));
