const MOST_WORDS = 4096;
const LONGEST_BY_WORD = 256;
const MOST_SPANS = 64;

interface Span {
  lo: number;
  hi: number;
  position: number;
}

/** Roughly which bytes a scattered group has ever touched, and when last: short accesses by the 4-byte word, and long ones whole. */
export class Touched {
  private readonly words = new Map<number, number>();
  private spans: Span[] = [];

  add(lo: number, hi: number, position: number): void {
    const { words } = this;
    if (hi - lo > LONGEST_BY_WORD) this.addSpan({ lo, hi, position });
    else for (let word = lo >>> 2; 4 * word < hi; word++) words.set(word, position);
    if (words.size <= MOST_WORDS) return;
    this.addSpan({ lo: 4 * Math.min(...words.keys()), hi: 4 * Math.max(...words.keys()) + 4, position });
    words.clear();
  }

  mayOverlap(lo: number, hi: number, since: number): boolean {
    const { words } = this;
    if (this.spans.some((span) => span.position > since && span.lo < hi && lo < span.hi)) return true;
    if (hi - lo > 4 * words.size) {
      for (const [word, position] of words) if (position > since && 4 * word < hi && lo < 4 * word + 4) return true;
      return false;
    }
    for (let word = lo >>> 2; 4 * word < hi; word++) if ((words.get(word) ?? 0) > since) return true;
    return false;
  }

  /** Past the limit, the two oldest become one that covers both. */
  private addSpan(span: Span): void {
    this.spans = [...this.spans.filter(({ lo, hi }) => lo < span.lo || hi > span.hi), span];
    if (this.spans.length <= MOST_SPANS) return;
    const [{ lo, hi }, next] = this.spans.splice(0, 2);
    this.spans.unshift({ lo: Math.min(lo, next.lo), hi: Math.max(hi, next.hi), position: next.position });
  }
}
