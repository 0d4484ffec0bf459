import { Analysis } from '../../monitor/recording/analysis';
import { TAG_BITS, Tag } from '../../vocabulary/records';
import { SiteFlag, UNKNOWN_SITE } from '../../vocabulary/sites';

/** Writes the records that threads would. Each site is named by its text and its thread. */
export class RecordWriter {
  chunks = new Map();
  sites = new Map();

  site(thread, name) {
    if (!this.chunks.has(thread)) this.chunks.set(thread, []);
    const words = this.chunks.get(thread);
    const text = `${name} ${thread}`;
    if (!this.sites.has(text)) {
      const id = this.sites.set(text, this.sites.size + 1).size;
      const site = { ...UNKNOWN_SITE, file: '/app.js', unit: 'app', index: id, line: id, text };
      const note = JSON.stringify({ note: 'site', id, site: { ...site, flags: SiteFlag.Selected | SiteFlag.Guard } });
      const bytes = Uint8Array.from(Buffer.from(note.length % 2 ? `${note}\0` : note, 'utf16le'));
      words.push(Tag.Note, note.length, ...new Int32Array(bytes.buffer));
    }
    return this.sites.get(text);
  }

  add(thread, tag, name, ...rest) {
    const site = this.site(thread, name);
    this.chunks.get(thread).push(tag | (site << TAG_BITS), ...rest);
  }

  /** Each thread's records since the last round. */
  takeRound() {
    const round = [...this.chunks].map(([id, words]) => [id, Int32Array.from(words)]);
    this.chunks = new Map();
    return round;
  }
}

export function analyseRounds(rounds) {
  const analysis = new Analysis({ k: 2, memoryMb: 512, root: '/', parseSql: () => undefined });
  for (const chunks of rounds) {
    for (const [thread, words] of chunks) analysis.merger.feed(thread, words);
    analysis.merger.advance();
  }
  analysis.settle(true);
  const findings = analysis.ledger.all;
  const found = findings.map(({ accesses }) => `${accesses.map(({ text }) => text).sort()}`).sort();
  return { findings, found, limits: [...analysis.budget.limits], shown: analysis.merger.threads.run.end };
}
