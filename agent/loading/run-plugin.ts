/** Runs Babel in this thread, or in a process of its own where the program has limited this thread's heap. */
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { getHeapStatistics } from 'node:v8';
import { resourceLimits } from 'node:worker_threads';
import type { TransformRequest, Transformed } from '../../instrument/transform';
import { bareEnvironment } from '../platform/launch';
import { pausePatience, withPatientCompiler } from '../platform/patient-compiler';
import type * as Plugin from './plugin-entry';

const PLUGIN = join(__dirname, 'transform.js');
const MB = 2 ** 20;
const BABEL_BYTES = 48 * MB;
const BYTES_PER_CHARACTER = 400;
const YOUNG_HEAP_BYTES = 48 * MB;
const ELSEWHERE = `let answer;
try { answer = require(process.argv[1]).transform(JSON.parse(fs.readFileSync(0, 'utf8'))); } catch ({ message }) { answer = { message }; }
process.stdout.write(JSON.stringify(answer));`;

function hasRoomFor(code: string): boolean {
  const { heap_size_limit: whole, used_heap_size: used } = getHeapStatistics();
  const limit = Math.min(whole - YOUNG_HEAP_BYTES, (resourceLimits.maxOldGenerationSizeMb ?? Infinity) * MB);
  return limit - used > BABEL_BYTES + BYTES_PER_CHARACTER * code.length;
}

export function runPlugin(request: TransformRequest): Transformed {
  if (hasRoomFor(request.code)) {
    pausePatience();
    const { transform } = require(PLUGIN) as typeof Plugin;
    return withPatientCompiler(() => transform(request));
  }
  const output = execFileSync(process.execPath, ['-e', ELSEWHERE, PLUGIN], {
    input: JSON.stringify(request),
    env: bareEnvironment(),
    encoding: 'utf8',
    maxBuffer: Infinity,
    stdio: 'pipe',
  });
  const answer = JSON.parse(output) as Transformed | { message: string };
  if ('message' in answer) throw new Error(answer.message);
  return answer;
}
