/** What a finding says, in whichever format it is shown. */
import type { Access, Finding, Step } from '../monitor/finding';
import { MOST_COUNTED } from '../monitor/prediction';
import type { Place } from '../monitor/sites';

const KINDS = { race: 'Data race', atomicity: 'Atomicity violation', deadlock: 'Deadlock', rule: 'Broken rule' };

export function titleOf({ kind, target }: Finding): string {
  return kind === 'rule' ? `${KINDS.rule}: ${target}` : `${KINDS[kind]} on ${target}`;
}

export function evidenceOf({ evidence, k, count }: Finding): string {
  const basis = { observed: 'observed in this run', predicted: `predicted for another schedule, k = ${k}`, confirmed: 'confirmed by a replay' }[evidence];
  return count > 1 ? `${basis}; seen ${count}${count >= MOST_COUNTED ? ' or more' : ''} times` : basis;
}

export function whereIs(place: Partial<Place> & Pick<Access, 'event' | 'site'>): string {
  if (place.event !== undefined) return `event ${place.event}${place.site ? `, site ${place.site}` : ''}`;
  return place.file ? `${place.file}:${place.line}:${place.column}` : 'an unknown place';
}

/** What each access does in the finding's story. */
export function captionsOf({ accesses }: Finding): string[] {
  return accesses.map(({ op, thread, text }) => `${thread} ${op === 'write' ? 'writes' : 'reads'}${text ? ` ${text}` : ''}`);
}

export function stepText({ thread, action, text }: Step): string {
  return `${thread} ${action}${text ? ` ${text}` : ''}`;
}

export function adviceOf({ kind }: Finding): string | undefined {
  return kind === 'race' ? 'Put both accesses under one lock, use Atomics for both, or order them with a message.' : undefined;
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}
