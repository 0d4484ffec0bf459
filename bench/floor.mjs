// A copy of the agent with most of its work taken out. What it still costs, no tuning of that work can win back.
import { appendFileSync, cpSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const FLOORS = {
  // The program is rewritten and recorded as usual, and the monitor throws the records away.
  recording: (dist) => appendFileSync(join(dist, 'session.js'), 'module.exports.Session.prototype.take = () => {};\n'),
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
