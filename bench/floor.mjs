// A copy of the agent with most of its work taken out. What it still costs, no tuning of that work can win back.
import { appendFileSync, cpSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const RATION = fileURLToPath(new URL('ration.cjs', import.meta.url));

const dropRecords = (dist) =>
  appendFileSync(join(dist, 'session.js'), 'module.exports.Session.prototype.take = () => {};\n');
const rationAccesses = (dist, most) =>
  appendFileSync(
    join(dist, 'agent.js'),
    `module.exports = require(${JSON.stringify(RATION)})(module.exports, ${most});\n`,
  );

const FLOORS = {
  // The program is rewritten and recorded as usual, and the monitor throws the records away.
  recording: dropRecords,
  // Each site's accesses to the heap are passed over once it has made a few. No cheaper record of a repeat can beat none.
  repeats: (dist) => rationAccesses(dist, 16),
  // The program is rewritten, no access to the heap is recorded, and the monitor throws the other records away.
  hooks(dist) {
    rationAccesses(dist, 0);
    dropRecords(dist);
  },
  // No file is rewritten. The agent only starts, and follows the event loop's turns.
  turns: (dist) => writeFileSync(join(dist, 'transform.js'), 'exports.transform = ({ code }) => ({ code });\n'),
  // Each file is parsed by Babel, and then runs as it is.
  parsing: (dist) =>
    writeFileSync(
      join(dist, 'transform.js'),
      `const { parse } = require('@babel/parser');
      exports.transform = ({ code }) => {
        parse(code, { sourceType: 'unambiguous', allowReturnOutsideFunction: true, attachComment: false });
        return { code };
      };`,
    ),
};

/** Returns the copy's folder. */
export function floorAgent(name, root, scratch) {
  if (!Object.hasOwn(FLOORS, name))
    throw new Error(`BENCH_FLOOR is "${name}". Choose from: ${Object.keys(FLOORS).join(', ')}`);
  const copy = join(scratch, 'floor');
  for (const part of ['dist', 'package.json']) cpSync(join(root, part), join(copy, part), { recursive: true });
  symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'));
  FLOORS[name](join(copy, 'dist'));
  return copy;
}
