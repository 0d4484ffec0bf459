import type { Finding, Kind, Stats } from '../../vocabulary/findings';
import { idOf } from '../../vocabulary/hash';
import type { TraceEvent } from './event';

export interface Subject {
  index: number;
  event: TraceEvent;
}

export interface Verdict {
  findings: Finding[];
  /** What was cut short, one sentence each. With none, the answer is complete for the engine that gave it. */
  limits: string[];
  stats: Stats;
  /** For the serial specification: a reordering in which no transaction is interrupted, if one was found. */
  serial?: { found: boolean; k?: number; cuts?: Record<string, number[]> };
  /** The most states that an exact engine held at once. */
  peakStates?: number;
}

const WORDS: Record<string, string> = { r: 'read', w: 'write', rmw: 'write', acq: 'acquire', rel: 'release' };

/** With `isPerEvent`, the finding stands for its last event and not for its sites. */
export function traceFinding(
  kind: Kind,
  subjects: readonly Subject[],
  cuts: Record<string, number[]>,
  k: number,
  isObserved: boolean,
  isPerEvent: boolean,
): Finding {
  const targets = [...new Set(subjects.map(({ event }) => event.target ?? event.op))];
  return {
    id: idOf(
      kind,
      isPerEvent
        ? [`event ${subjects.at(-1)?.index}`]
        : subjects.map(({ event, index }) => event.site || `event ${index}`),
    ),
    kind,
    evidence: isObserved ? 'observed' : 'predicted',
    k,
    target: targets.join(', '),
    count: 1,
    accesses: subjects.map(({ index, event: { op, thread, target, site = '' } }) => ({
      op: Object.hasOwn(WORDS, op) ? WORDS[op] : op,
      thread,
      event: index,
      site,
      text: target,
    })),
    witness: { cuts },
  };
}
