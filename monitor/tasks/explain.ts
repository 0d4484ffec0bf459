/** Tells what became of each pair that has an access at one line. */
import { type Site, SiteFlag, type SourceLine } from '../../vocabulary/sites';
import { Access } from './access';
import type { History } from './history';
import type { PairVerdict, Reason } from './verdict';

const MOST_LINES = 200;
/** `@` stands for the read in question. */
const REASONS: Record<Reason, string> = {
  commute: 'the two commute',
  'same-turn': 'both ran in one turn of the event loop, which nothing can get inside',
  ordered: 'the second had to wait for the first, through a promise, a callback, a stream or a queue of timers',
  'needs-result': "the second gets there only after its @ has seen the first one's work",
  claim: 'the second task would find the first at work, by its @',
  'second-look': 'the first task looks again after its wait, by its @',
  inconsistent: 'in the other order the @ would see something else',
  ignored: 'one of them is inside ignore()',
  repeat: 'these two places have been looked at many times already',
  budget: 'the search had reached its budget',
  gap: 'a turn between them was too busy to record in full',
  height: 'the other order needs a higher k',
  client: 'a client sent the second request only after the first was answered, and may rely on that',
  'no-harm': 'either order is possible, but none of the harms fits',
};
const OUTCOMES = { finding: 'Reported', suspect: 'A suspect', dropped: 'Dropped' };

function wordsFor({ isWrite, site }: Access): string {
  return `${isWrite ? 'write' : 'read'} of ${site.text} at ${site.file}:${site.line}`;
}

export class Explainer {
  private readonly counts = new Map<string, number>();
  private accesses = 0;

  constructor(private readonly asked: SourceLine) {}

  /** Whether the access is at the line, or in a function that is called from there. */
  covers(history: History, position: number): boolean {
    let isCovered = this.isAt(history.siteOf(position));
    let depth = 0;
    history.forEachLevel(position, (_, site) => !(isCovered ||= this.isAt(site)) && ++depth < 2);
    return isCovered;
  }

  noteAccess(history: History, position: number): void {
    if (this.covers(history, position)) this.accesses++;
  }

  notePair(history: History, pair: [number, number], { outcome, harm, reason, read }: PairVerdict): void {
    if (!pair.some((position) => this.covers(history, position))) return;
    // A line that calls a driver would be buried under the driver's own bookkeeping.
    const isInside = (site: Site): boolean => !(site.flags & SiteFlag.Selected) && !this.isAt(site);
    if (outcome === 'dropped' && !harm && pair.every((position) => isInside(history.siteOf(position)))) return;
    const [first, second] = pair.map((position) => wordsFor(new Access(history, position)));
    const because = reason ? `: ${REASONS[reason].replace('@', () => (read ? wordsFor(read) : 'read'))}` : '';
    const named = harm ? `, ${outcome === 'finding' ? 'as' : 'and not'} ${harm}` : '';
    const text = `${first}, then ${second}\n${OUTCOMES[outcome]}${named}${because}`;
    if (this.counts.has(text) || this.counts.size < MOST_LINES) this.counts.set(text, (this.counts.get(text) ?? 0) + 1);
  }

  /** The lines to print for the pairs since the last call. */
  take(): string[] {
    const { file, line } = this.asked;
    const lines = [...this.counts].flatMap(([text, count]) => {
      const [pair, verdict] = text.split('\n');
      return [`  ${pair}${count > 1 ? ` (${count} times)` : ''}`, `    ${verdict}.`];
    });
    const isCut = this.counts.size >= MOST_LINES;
    const heading =
      this.accesses === 0
        ? 'no access by an async task was recorded there. The line did not run, or touches only local variables or shared memory.'
        : `${this.accesses} recorded there, ${lines.length === 0 ? 'and no other task conflicts with any.' : 'in these pairs:'}`;
    this.counts.clear();
    this.accesses = 0;
    return [`${file}:${line}: ${heading}`, ...lines, ...(isCut ? [`  Only the first ${MOST_LINES} are listed.`] : [])];
  }

  private isAt({ file, line }: Site): boolean {
    return line === this.asked.line && (file === this.asked.file || file.endsWith(`/${this.asked.file}`));
  }
}
