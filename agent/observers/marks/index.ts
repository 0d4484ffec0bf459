/** The marks and rules of `slice-agent/api`. The program calls these itself, so there is nothing to start. */
import { atomsOf, parseExpression } from '../../../vocabulary/expressions';
import { TAG_BITS, Tag, TargetKind } from '../../../vocabulary/records';
import { SafeMap, imul, isObject } from '../../platform/builtins';
import { noteLimit } from '../../platform/limits';
import { callSiteOf } from '../../recorder/call-site';
import { currentFrame } from '../../recorder/frames';
import { handleOf, valueOf } from '../../recorder/keys';
import { closeRanges } from '../../recorder/ranges';
import { steering } from '../../recorder/steering';
import { followPending } from '../../recorder/turn';
import { ring } from '../../transport/ring';
import { sharedSourceOf } from '../shared-memory/views';

const LONGEST_NAME = 200;
const MOST_NAMES = 10_000;
const names = new SafeMap<string, number>();

function identify(target: unknown): [TargetKind, number] {
  if (target === undefined) return [TargetKind.None, 0];
  if (!isObject(target)) return [TargetKind.Value, valueOf(typeof target === 'symbol' ? target : `${target}`)];
  const shared = sharedSourceOf(target);
  return shared
    ? [TargetKind.Shared, imul(shared.word >> 2, 0x9e3779b1) + shared.byteOffset]
    : [TargetKind.Object, handleOf(target)];
}

export function recordMark(name: string, target: unknown): void {
  if (typeof name !== 'string' || name === '' || name.length > LONGEST_NAME)
    throw new TypeError('slice-agent: mark() takes a short name, and then a target');
  if (!names.has(name)) {
    if (names.size >= MOST_NAMES)
      return noteLimit(`More than ${MOST_NAMES} different names were marked, and the rest were not checked.`);
    ring.note({ note: 'mark', id: names.size, name });
    names.set(name, names.size);
  }
  if (currentFrame?.isQuiet) return;
  followPending();
  const site = callSiteOf('mark');
  steering?.beforeThreadStep({ site, manner: 'mark', action: `marks ${name} by calling` });
  steering?.beforeTaskStep(site, `marks ${name} by calling`);
  const [kind, number] = identify(target);
  closeRanges();
  const at = ring.reserve(4);
  ring.words.set([Tag.Mark | (site << TAG_BITS), names.get(name)!, kind, number], at);
  ring.commit(4);
  ring.publish();
  ring.hasWork = true;
}

export function recordRule(text: string): void {
  if (typeof text !== 'string') throw new TypeError(`slice-agent: never() takes an expression, not ${typeof text}`);
  let targets: string[];
  try {
    targets = atomsOf(parseExpression(text)).map(({ target }) => target);
  } catch (error) {
    throw new SyntaxError(`slice-agent: never(): ${(error as Error).message}`, { cause: error });
  }
  ring.note({ note: 'rule', text, constants: Object.fromEntries(targets.map((target) => [target, valueOf(target)])) });
  ring.publish();
}
