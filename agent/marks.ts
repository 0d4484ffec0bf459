import { TAG_BITS, Tag, TargetKind } from '../monitor/recording/format';
import { atomsOf, parseExpression } from '../monitor/specs/syntax';
import { SafeMap, imul, isObject } from './builtins';
import { callSiteOf } from './recording/call-site';
import { closeRanges } from './recording/elements';
import { noteLimit, ring, state } from './recording/recorder';
import { sharedSourceOf } from './recording/views';
import { handleOf, valueOf } from './tasks/keys';
import { followAll } from './tasks/turns';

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
  if (typeof name !== 'string' || name === '' || name.length > 200)
    throw new TypeError('slice-agent: mark() takes a short name, and then a target');
  if (!names.has(name)) {
    if (names.size >= MOST_NAMES)
      return noteLimit(`More than ${MOST_NAMES} different names were marked, and the rest were not checked.`);
    ring.note({ note: 'mark', id: names.size, name });
    names.set(name, names.size);
  }
  if (state.frame?.isQuiet) return;
  if (state.pendingTurns) followAll(state.pendingTurns);
  const site = callSiteOf('mark');
  state.steering?.threads.before(site, 'mark', -1, `marks ${name} by calling`);
  state.steering?.tasks.onAccess(site, `marks ${name} by calling`, undefined);
  const [kind, number] = identify(target);
  closeRanges();
  const at = ring.reserve(4);
  ring.words.set([Tag.Mark | (site << TAG_BITS), names.get(name)!, kind, number], at);
  ring.commit(4);
  ring.publish();
  state.hasWork = true;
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
