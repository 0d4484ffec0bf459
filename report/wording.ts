/** What a finding says, in whichever format it is shown. */
import { HARMS } from '../monitor/tasks/harms';
import type { Harm } from '../monitor/tasks/harms/harm';
import {
  type Access,
  type Finding,
  MOST_COUNTED,
  type Step,
  type StoreHarm,
  type ThreadHarm,
  type WindowKind,
} from '../vocabulary/findings';
import type { Place } from '../vocabulary/sites';
import type { Cause, Failure } from './report';
import { STORE_HARMS, adviceFor } from './store-harms';
import { THREAD_HARMS, type ThreadWording } from './thread-harms';

export const KINDS = {
  race: 'Data race',
  atomicity: 'Atomicity violation',
  deadlock: 'Deadlock',
  wakeup: 'Faulty wake-up',
  rule: 'Broken rule',
};

function harmOf({ harm = '', store }: Finding): Pick<Harm, 'title' | 'story' | 'advice'> | undefined {
  const inStore = store && Object.hasOwn(STORE_HARMS, harm) ? STORE_HARMS[harm as StoreHarm] : undefined;
  if (inStore) return { ...inStore, advice: adviceFor(inStore, store!) };
  return HARMS.find(({ name }) => name === harm);
}

function threadHarmOf({ harm = '' }: Finding): ThreadWording | undefined {
  return Object.hasOwn(THREAD_HARMS, harm) ? THREAD_HARMS[harm as ThreadHarm] : undefined;
}

export function titleOf(finding: Finding): string {
  const { kind, target } = finding;
  const harm = harmOf(finding) ?? threadHarmOf(finding);
  return kind === 'rule' ? `${KINDS.rule}: ${target}` : `${KINDS[kind]} on ${target}${harm ? `: ${harm.title}` : ''}`;
}

export function evidenceOf({ evidence, k, count }: Finding): string {
  const basis = {
    observed: 'observed in this run',
    predicted: `predicted for another schedule${k > 0 ? `, k = ${k}` : ''}`,
    confirmed: 'confirmed by a replay',
  }[evidence];
  return count > 1 ? `${basis}; seen ${count}${count >= MOST_COUNTED ? ' or more' : ''} times` : basis;
}

export function whereIs(place: Partial<Place> & Pick<Access, 'event' | 'site'>): string {
  if (place.event !== undefined) return `event ${place.event}${place.site ? `, site ${place.site}` : ''}`;
  return place.file && place.line ? `${place.file}:${place.line}:${place.column}` : place.file || 'an unknown place';
}

const VERBS = new Map([
  ['read', 'reads'],
  ['write', 'writes'],
  ['acquire', 'takes'],
  ['release', 'releases'],
  ['mark', 'marks'],
]);

/** The opening, the intruder and the closing, for findings that name no harm: those between threads, and stored ones. */
const STORIES: Record<WindowKind, [string, string, string]> = {
  update: ['reads @', 'write @', 'then writes @ from what it read, which is stale'],
  'second-opening': [
    'reads @',
    'read the same @, and set out to change it too',
    'then writes @, so both act on one value',
  ],
  'check-use': ['checks @', 'change @', 'then uses @, trusting the check'],
  'write-use': ['writes @', 'overwrite @', 'then uses @, expecting its own value'],
  declared: ['touches @ inside atomic()', 'touch @', 'then touches @ again, inside the same atomic()'],
};

const FIXES: Record<WindowKind, string> = {
  update: 'Read and write with no wait in between, or hold one lock from the read to the write.',
  'second-opening':
    'Hold one lock from the read to the write, or store a promise or a claim before waiting, so that the second one sees it.',
  'check-use': 'Check again after the wait, or keep the checked value in a local variable.',
  'write-use': 'Keep the value in a local variable, or in state that belongs to this task alone.',
  declared: 'Hold one lock around the whole block, and around every other write.',
};

/** What each access does in the finding's story. */
export function captionsOf(finding: Finding): string[] {
  const { kind, accesses, window, evidence } = finding;
  const story = (harmOf(finding)?.story ?? (window && STORIES[window]))?.slice(-accesses.length);
  return accesses.map(({ op, thread, text = '', statement }, i) => {
    const caption = threadHarmOf(finding)?.captions[i];
    if (caption) return caption.replace(/[#@]/g, (sign) => (sign === '#' ? thread : text || 'it'));
    const line = story?.[i]?.replace('@', () => text || 'it').concat(statement ? `: ${statement}` : '');
    if (line)
      return i === accesses.length - 2
        ? `Meanwhile ${thread} ${evidence === 'predicted' ? 'can' : 'does'} ${line}`
        : `${thread} ${line}`;
    const verb = kind === 'deadlock' ? (i % 2 === 0 ? 'holds' : 'waits for') : (VERBS.get(op) ?? op);
    return `${kind === 'rule' && i > 0 ? 'Then ' : ''}${thread} ${verb}${text ? ` ${text}` : ''}`;
  });
}

export function originText(thread: string, origin: Place & { request?: string }): string {
  return `${thread} was started ${origin.request ? `by ${origin.request}` : `at ${whereIs(origin)}`}`;
}

export function stepText({ thread, action, text }: Step): string {
  return `${thread} ${action}${text ? ` ${text}` : ''}`;
}

export function adviceOf(finding: Finding): string | undefined {
  const { kind, window, accesses } = finding;
  const harm = harmOf(finding) ?? threadHarmOf(finding);
  if (harm) return finding.assumed ? `${harm.advice} ${finding.assumed}` : harm.advice;
  if (window === 'update' || window === 'second-opening') {
    if (!accesses[0].thread.includes('task-'))
      return 'Use Atomics.add or a compareExchange loop, or keep the read and the write in one critical section.';
  }
  if (window) return FIXES[window];
  if (kind === 'deadlock') return 'Take these locks in one order everywhere, or put one outer lock around them.';
  return kind === 'race'
    ? 'Put both accesses under one lock, use Atomics for both, or order them with a message. That holds for a seqlock too: its reads of the data need Atomics, though it throws torn values away.'
    : undefined;
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

const CAUSES: Record<Cause, string> = {
  order: 'fails in another order',
  timing: 'depends on the clock: the delay alone makes it fail',
  flaky: 'is flaky: it fails with no steering',
};

export function titleOfFailure({ exitCode, test, file, cause }: Failure): string {
  if (test !== undefined) return `The test "${test}" in ${file} ${cause ? CAUSES[cause] : 'failed'}`;
  const ending = exitCode === null ? 'hung or was killed' : `failed with exit code ${exitCode}`;
  return `The program ${ending}${cause ? `. It ${CAUSES[cause]}` : ''}`;
}
